# SWE-bench and its subsets. Their rows carry no recipe: it is looked up in the spec table.
extends: parts/base.yaml
vars: {cutoff: "2024-10-25"} # when the official environments were built
checks:
  - that: vars.cache_git
    else: >
      swe-bench needs cache_git=true: its projects compile code and edit their checkouts while installing,
      which takes minutes and a network, and would have to be done again for every sandbox
dataset: {split: test}
tables:
  spec: {file: specs/swe-bench.yaml, by: [repo, version]}

steps:
  select-conda:
    with:
      python: ${{ spec.python }}
      packages: ${{ spec.conda }}
  fetch-repo/requirements:
    if: spec.requirements != []
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.environment_setup_commit | default(row.base_commit, true) }}
      read: ${{ spec.requirements + spec.includes }}
  install-deps:
    with:
      requirements: ${{ spec.requirements }}
      files: ${{ steps.fetch_repo_requirements.files }}
      exclude: ${{ spec.exclude }}
      pip: ${{ spec.pip }}
      env: ${{ spec.env }}
  fetch-repo:
    with:
      commit: ${{ row.base_commit }}
      history: ${{ vars.history or spec.history }}
  install-deps/project:
    with:
      setup: ${{ spec.setup | default(none) }}
      script: ${{ spec.install }}
  evaluate:
    with:
      test_patch: ${{ row.test_patch }}
      command: ${{ spec.test }}
      select: ${{ spec.select }}
      parser: ${{ spec.parser }}
