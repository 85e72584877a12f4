%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/field_map-1.1.0
title: The magnetic field of a rotating sphere, which may evolve
allOf: [{$ref: field_map-1.0.0}]
properties:
  evolution:
    description: >
      Draws of the field's history. coefficients is [day, draw, coefficient] in gauss, ordered as in the samples, at
      days since t0. In each draw a coefficient has the standard deviation spreads[draw, coefficient] where nothing
      is known, and a correlation that falls as exp(-lag / timescales[draw] in days).
    type: object
    properties:
      days: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      coefficients: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      timescales: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      spreads: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [days, coefficients, timescales, spreads]
...
