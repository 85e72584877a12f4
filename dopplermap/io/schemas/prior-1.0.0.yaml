%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/prior-1.0.0
title: A prior with units
type: object
properties:
  type: {enum: [NormalPrior, LogUniformPrior, InclinationPrior]}
  arguments:
    type: object
    additionalProperties:
      anyOf: [{type: number}, {$ref: "common-1.0.0#/definitions/quantity"}]
required: [type, arguments]
...
