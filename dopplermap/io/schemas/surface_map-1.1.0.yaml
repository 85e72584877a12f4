%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/surface_map-1.1.0
title: The brightness of a rotating sphere, which may evolve
allOf: [{$ref: surface_map-1.0.0}]
properties:
  evolution:
    description: Maps at days since t0, of a surface whose correlation falls as exp(-lag / timescale in days).
    type: object
    properties:
      days: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      brightness: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
      timescale: {type: number}
      amplitude: {type: number}
    required: [days, brightness, uncertainty, timescale, amplitude]
...
