%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/target-1.1.0
title: A rotating target that may be flattened and may have a companion
description: The parameters may include oblateness, gravity_darkening, and those whose names start with companion_.
allOf: [{$ref: target-1.0.0}]
properties:
  companion:
    description: >
      Present if there is one. companion_conjunction counts from epoch, or else from t0. The target's given velocities
      are at dates, or at times elapsed since t0.
    type: object
    properties:
      epoch: {$ref: "common-1.0.0#/definitions/time"}
      dates: {$ref: "common-1.0.0#/definitions/time"}
      elapsed: {$ref: "common-1.0.0#/definitions/quantity"}
      velocities: {$ref: "common-1.0.0#/definitions/quantity"}
...
