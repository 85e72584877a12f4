%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/fit_result-1.2.0
title: A posterior with its evidence, its texture and its data
description: A comparison of line profiles may hold whole, the profiles as observed, epochs x velocities.
allOf: [{$ref: fit_result-1.1.0}]
...
