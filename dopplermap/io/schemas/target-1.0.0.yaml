%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/target-1.0.0
title: A rotating target, or its light curve as a model
description: The values and constraints in parameters take precedence over those in features.
type: object
properties:
  type: {enum: [RotatingTarget, LightCurveModel]}
  name: {type: string}
  meta: {type: object}
  parameters: {$ref: "common-1.0.0#/definitions/parameters"}
  features: {type: array}
  engine: {enum: [exact, grid, plummer-wang, plummer-wang-grid]}
  t0: {$ref: "common-1.0.0#/definitions/time"}
  bands:
    type: array
    items:
      type: object
      properties:
        name: {type: string}
        wavelength_um: {type: number, description: Zero if unknown.}
      required: [name, wavelength_um]
  area_factor: {type: number}
  smoothing_rad: {type: number}
  exposure: {$ref: "common-1.0.0#/definitions/quantity"}
  band: {type: string}
required: [type, parameters, features, engine, bands, area_factor, smoothing_rad]
...
