%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/line_profiles-1.1.0
title: A time series of line profiles, with polarisation and a second line
allOf: [{$ref: line_profiles-1.0.0}]
properties:
  stokes_v: {$ref: "common-1.0.0#/definitions/quantity"}
  stokes_v_uncertainty: {$ref: "common-1.0.0#/definitions/quantity"}
  "null": {$ref: "common-1.0.0#/definitions/quantity"}
  spot_line: {type: object}
  spot_strength: {type: number}
  spot_transfer: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
...
