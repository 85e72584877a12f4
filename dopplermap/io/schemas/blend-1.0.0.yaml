%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/blend-1.0.0
title: Two rotating targets in one light curve
description: parameters holds only the first's share of the light.
type: object
properties:
  name: {type: string}
  first: {tag: "asdf://dopplermap/tags/target-1.*"}
  second: {tag: "asdf://dopplermap/tags/target-1.*"}
  parameters: {$ref: "common-1.0.0#/definitions/parameters"}
required: [first, second, parameters]
...
