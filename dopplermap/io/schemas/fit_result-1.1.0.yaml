%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/fit_result-1.1.0
title: A posterior with its evidence and texture
allOf: [{$ref: fit_result-1.0.0}]
properties:
  texture:
    description: For each band, draws of real spherical harmonics from degree 1; two for each of the first samples.
    type: object
    additionalProperties: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
...
