%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/shape-1.0.0
title: A feature of someone's own making
description: The picture shows it at these parameters, for a reader who lacks the class that type names.
type: object
properties:
  type: {type: string}
  parameters: {$ref: "common-1.0.0#/definitions/parameters"}
  picture: {tag: "asdf://dopplermap/tags/pixel_surface-1.*"}
required: [type, parameters, picture]
...
