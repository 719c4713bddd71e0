"""Answers from measurement outcomes alone: `tomography`, `functional`, their `Experiment`, and jobs in the cloud."""
