%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/surface_map-1.2.0
title: The brightness of a rotating sphere, with all that its errors need
description: >
  t0 also carries the ASDF standard's tag for a time. A comparison of line profiles may hold whole, the profiles
  as observed, epochs x velocities.
allOf: [{$ref: surface_map-1.1.0}]
properties:
  texture:
    description: Of a fit, draws of real spherical harmonics from degree 1; two for each of the first samples.
    tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
...
