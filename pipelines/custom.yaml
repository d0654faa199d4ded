# Rows that carry their own recipe. docs/pipelines.md lists their columns.
extends: parts/base.yaml # the variables, and the values in `let`
include: [parts/rootfs.yaml, parts/remove-project.yaml, parts/languages.yaml, {file: parts/adopt.yaml, if: vars.adopt}]
vars:
  patch_is_bug: false # true: `patch` adds the bug, as in SWE-smith
dataset:
  columns:
    pip_packages: list
    conda_packages: list
    python_version: [3.5, 3.6, 3.7, 3.8, 3.9, 3.10, 3.11, 3.12, 3.13, 3.14]
let:
  patch_is_bug: ${{ vars.patch_is_bug }}
  language_name: ${{ row.language | default('python', true) | lower }}
  log_parser: ${{ row.log_parser | default('') }}
  conda_packages: ${{ row.conda_packages | default([]) }}
  install: ${{ row.install | default('') }}
  system_programs: [git, patch] # a row that needs a compiler lists it in `system_packages`
  cutoff: ${{ row.cutoff | default(none) if vars.cutoff is none else vars.cutoff }}
  pip_cutoff: ${{ row.pip_cutoff | default(let.cutoff, true) if vars.cutoff is none else vars.cutoff }}

steps:
  select-conda:
    with:
      python: ${{ row.python_version | default('3.11', true) }}
      packages: ${{ row.conda_packages | default([]) }}
      conda_env: ${{ vars.conda_env }}
  create-venv:
    needs: select-conda
    with: {overlay: /testbed/.git/prebake/venv}
  install-deps: # the dependencies, which all rows with the same list share
    needs: create-venv
    cost: 30
    with:
      pip: ${{ row.pip_packages | default([]) }}
      cutoff: ${{ let.pip_cutoff }}
  fetch-repo:
    defer: not vars.cache_git
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      # A bug is applied to `base_commit` or else to HEAD. A fix always needs its `base_commit`.
      commit: ${{ (let.commit or none) if vars.patch_is_bug else row.base_commit }}
      patch: ${{ row.patch if vars.patch_is_bug else none }}
      history: ${{ vars.history }}
  install-deps/project: # the project itself, at the row's commit
    needs: [install-deps, fetch-repo]
    with:
      script: ${{ row.install | default('python -m pip install -e .', true) | trusted }}
      describe: ${{ steps.fetch_repo.describe }}
      cutoff: ${{ let.cutoff }}
  pack/venv:
    if: let.packs
    needs: remove-project # follows install-deps, in parts/remove-project.yaml
    tell_apart_by: image_name
    with: {tree: venv, to: "${{ vars.shared_venv_dir }}/${{ let.venv_archive }}"}
  pack/repo:
    if: let.packs and vars.cache_git
    needs: install-deps/project
    with: {tree: repo, carry: {venv: .git/prebake/venv}, to: "${{ vars.cached_git_dir }}/${{ let.repo_archive }}"}
  evaluate:
    if: vars.evaluate
    needs: install-deps/project
    cost: ${{ let.evaluate_cost }}
    timeout: ${{ let.evaluate_timeout }}
    with:
      patch: ${{ row.patch }}
      reverse: ${{ vars.patch_is_bug }}
      test_patch: ${{ row.test_patch | default(none) }}
      fail_to_pass: ${{ row.FAIL_TO_PASS if let.has_lists else [] }}
      pass_to_pass: ${{ row.PASS_TO_PASS if let.has_lists else [] }}
      recompute_lists: ${{ vars.recompute_lists }}
      command: ${{ row.test_cmd | default(none if let.runner else 'pytest -rA', true) | trusted }}
      runner: ${{ let.runner | trusted }}
      parser: ${{ none if let.runner else row.log_parser | default(none) }}
      limit: ${{ vars.eval_timeout }}
      repeat: ${{ vars.repeat }}
  mark-status:
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image_name }}"}}
