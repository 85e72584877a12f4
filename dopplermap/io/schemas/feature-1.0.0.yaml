%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/feature-1.0.0
title: A spot, band or wave
type: object
properties:
  type: {enum: [CircularSpot, GaussianSpot, EllipticalSpot, Band, Wave]}
  name: {type: string}
  meta: {type: object}
  parameters: {$ref: "common-1.0.0#/definitions/parameters"}
required: [type, parameters]
...
