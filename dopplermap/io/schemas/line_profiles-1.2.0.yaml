%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/line_profiles-1.2.0
title: A time series of line profiles, whose null may have errors of its own
allOf: [{$ref: line_profiles-1.1.0}]
properties:
  null_uncertainty: {$ref: "common-1.0.0#/definitions/quantity"}
...
