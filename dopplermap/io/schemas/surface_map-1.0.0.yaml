%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/surface_map-1.0.0
title: The brightness of a rotating sphere
description: >
  brightness[lat, lon] and its standard deviation, at evenly spaced, ascending pixel centres in degrees.
  conventions says in words what the coordinates mean. An unknown evidence is NaN.
type: object
properties:
  conventions: {type: object, additionalProperties: {type: string}}
  lon: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  lat: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  brightness: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  uncertainty: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  sensitivity: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  resolution: {$ref: "common-1.0.0#/definitions/quantity"}
  coefficients: {$ref: "common-1.0.0#/definitions/table"}
  t0: {$ref: "common-1.0.0#/definitions/time"}
  target: {tag: "asdf://dopplermap/tags/target-1.*"}
  samples: {$ref: "common-1.0.0#/definitions/table"}
  log_evidence: {type: number}
  log_bayes_factor: {type: number}
  comparisons: {$ref: "common-1.0.0#/definitions/comparisons"}
  meta: {type: object}
required: [conventions, lon, lat, brightness, log_evidence, log_bayes_factor, comparisons, meta]
...
