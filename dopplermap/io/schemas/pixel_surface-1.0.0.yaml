%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/pixel_surface-1.0.0
title: A map that serves as a target's surface
description: brightness[lat, lon] at ascending pixel centres in degrees.
type: object
properties:
  lon: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  lat: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
  brightness: {tag: "tag:stsci.edu:asdf/core/ndarray-1.*"}
required: [lon, lat, brightness]
...
