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
  information:
    description: >
      Of a free-form map, its likelihood. data is the surface's harmonics from degree 1 times response, plus
      noise of unit variance. zonal_data and zonal_response are the same for the harmonics of order 0.
    type: object
    additionalProperties: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
    required: [response, data, zonal_response, zonal_data]
...
