# Rows that carry their own recipe. docs/pipelines.md lists their columns.
extends: parts/base.yaml

vars:
  patch_is_bug: false # true: `patch` adds the bug, as in SWE-smith

dataset:
  columns:
    pip_packages: list
    python_version: [3.5, 3.6, 3.7, 3.8, 3.9, 3.10, 3.11, 3.12, 3.13]

let:
  adopts_checkout: ${{ vars.adopt and vars.cache_git and not vars.patch_is_bug }}

steps:
  select-conda:
    with:
      python: ${{ row.python_version | default('3.11', true) }}
  install-deps:
    with:
      pip: ${{ row.pip_packages | default([]) }}
  fetch-repo:
    with:
      commit: ${{ (row.base_commit | default(none, true)) if vars.patch_is_bug else row.base_commit }}
      patch: ${{ row.patch if vars.patch_is_bug else none }}
  install-deps/project:
    with:
      script: ${{ row.install | default('python -m pip install -e .', true) | trusted }}
  evaluate:
    with:
      reverse: ${{ vars.patch_is_bug }}
      test_patch: ${{ row.test_patch | default(none) }}
      command: ${{ row.test_cmd | default('pytest -rA', true) | trusted }}
      parser: ${{ row.log_parser | default(none) }}
