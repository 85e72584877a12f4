%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/light_curve-1.0.0
title: Photometry
type: object
properties:
  time: {$ref: "common-1.0.0#/definitions/time"}
  flux: {$ref: "common-1.0.0#/definitions/quantity"}
  uncertainty: {$ref: "common-1.0.0#/definitions/quantity"}
  exposure: {$ref: "common-1.0.0#/definitions/quantity"}
  band: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  segment: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  meta: {type: object}
required: [time, flux, uncertainty]
...
