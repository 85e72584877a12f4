%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/spectral_map-1.0.0
title: The brightness of a rotating sphere at each wavelength
description: >
  brightness[wavelength, lat, lon] and its standard deviation. In each draw, the brightness is 1 plus the product
  of weights[draw, wavelength, pattern] and patterns[draw, pattern, lat, lon].
type: object
properties:
  conventions: {type: object, additionalProperties: {type: string}}
  lon: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  lat: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  t0: {$ref: "common-1.0.0#/definitions/time"}
  target: {tag: "asdf://dopplermap/tags/target-1.*"}
  log_bayes_factor: {type: number}
  meta: {type: object}
  wavelength: {$ref: "common-1.0.0#/definitions/quantity"}
  mean_flux: {$ref: "common-1.0.0#/definitions/quantity"}
  brightness: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  patterns: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  weights: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  bands: {type: array, items: {type: string}}
  folded: {type: object, required: [phase, observed, model, uncertainty]}
required: [conventions, lon, lat, wavelength, mean_flux, brightness, uncertainty, patterns, weights, log_bayes_factor, meta]
...
