%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://dopplermap/schemas/fit_result-1.0.0
title: A posterior with its evidence
type: object
properties:
  model: {description: The model at the highest likelihood.}
  samples: {$ref: "common-1.0.0#/definitions/table"}
  summary: {$ref: "common-1.0.0#/definitions/table"}
  log_evidence: {type: number}
  log_evidence_error: {type: number}
  log_bayes_factor: {type: number}
  log_likelihood: {type: number}
  comparisons: {$ref: "common-1.0.0#/definitions/comparisons"}
  meta: {type: object}
required: [model, samples, summary, log_evidence, log_evidence_error, log_bayes_factor, log_likelihood, comparisons, meta]
...
