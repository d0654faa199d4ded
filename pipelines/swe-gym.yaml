# SWE-Gym. The rows carry no recipe: the spec table has it.
extends: parts/by-spec.yaml
vars:
  cutoff: "2024-12-01" # just before the dataset was published
dataset:
  split: train
  derive: {project: "${{ row.repo | lower }}"}
tables:
  spec: {file: specs/swe-gym.yaml, by: [project]}
