%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/line_profiles-1.0.0
title: A time series of line profiles
type: object
properties:
  kind: {enum: [kernel, absorption]}
  time: {$ref: "common-1.0.0#/definitions/time"}
  velocity: {$ref: "common-1.0.0#/definitions/quantity"}
  values: {$ref: "common-1.0.0#/definitions/quantity"}
  uncertainty: {$ref: "common-1.0.0#/definitions/quantity"}
  covariance: {$ref: "common-1.0.0#/definitions/quantity"}
  exposure: {$ref: "common-1.0.0#/definitions/quantity"}
  broadening: {$ref: "common-1.0.0#/definitions/quantity"}
  band: {type: string}
  local_line: {type: object}
  normal_equations:
    description: >
      Products of the design matrix M, the nuisance vectors N (level, slope, depth, shift), the weights W
      and two columns of data Y (each spectrum minus the mean of the epochs, and that mean).
    type: object
    properties:
      matrix: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      data: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      cross: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      gram: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      nuisance_data: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      gain: {type: number}
      blur: {type: number}
      penalty: {type: number}
    required: [matrix, data, cross, gram, nuisance_data, gain, blur, penalty]
  meta: {type: object}
required: [kind, time, velocity, values, uncertainty]
...
