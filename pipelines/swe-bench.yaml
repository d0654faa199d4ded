# SWE-bench and its subsets, with the columns of version 4 or 5. The rows carry no recipe: the spec table has it.
extends: parts/by-spec.yaml
vars:
  cutoff: "2024-10-25" # when the official environments were built
  lock: locks/swe-bench.yaml
checks:
  - that: vars.cache_git
    else: >
      swe-bench needs cache_git=true: its projects compile code and edit their checkouts while installing,
      which takes minutes and a network, and would have to be done again for every sandbox
dataset: {split: test}
tables:
  spec: {file: specs/swe-bench.yaml, by: [repo, version]}
