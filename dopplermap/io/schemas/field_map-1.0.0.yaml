%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/field_map-1.0.0
title: The magnetic field of a rotating sphere
description: Each component [lat, lon] and its standard deviation, in gauss.
type: object
properties:
  conventions: {type: object, additionalProperties: {type: string}}
  lon: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  lat: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  t0: {$ref: "common-1.0.0#/definitions/time"}
  target: {tag: "asdf://dopplermap/tags/target-1.*"}
  log_bayes_factor: {type: number}
  meta: {type: object}
  radial: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  radial_uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  azimuthal: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  azimuthal_uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  meridional: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  meridional_uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  coefficients: {$ref: "common-1.0.0#/definitions/table"}
  samples: {$ref: "common-1.0.0#/definitions/table"}
  log_evidence: {type: number}
  comparisons: {type: array, items: {type: object}}
required: [conventions, lon, lat, radial, azimuthal, meridional, log_evidence, log_bayes_factor, comparisons, meta]
...
