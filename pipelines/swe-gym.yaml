# SWE-Gym. Its rows have SWE-bench's columns, so it has the steps of swe-bench.yaml, with specs of its own.
extends: swe-bench.yaml
vars:
  cutoff: "2024-12-01" # just before the dataset was published
  lock: ""
checks: []
dataset:
  split: train
  derive: {project: "${{ row.repo | lower }}"}
tables:
  spec: {file: specs/swe-gym.yaml, by: [project]}
steps:
  fetch-repo: # moto's submodule is a large Terraform provider, which the harness does not fetch
    with: {skip_submodules: "${{ row.project == 'getmoto/moto' }}"}
