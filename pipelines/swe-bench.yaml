# SWE-bench and its subsets. The rows carry no recipe, so the table `spec` gives one for each repository and version.
extends: parts/base.yaml # the variables, and the values in `let`
include: [parts/rootfs.yaml, parts/remove-project.yaml, parts/minisandbox.yaml,
          {file: parts/adopt.yaml, if: vars.adopt}]
vars:
  cutoff: "2024-10-25" # when the official environments were built
  lock: locks/swe-bench.yaml
checks:
  - that: vars.cache_git
    else: swe-bench needs cache_git=true, since its projects need minutes and a network to install in each sandbox
dataset: {split: test}
tables:
  spec: {file: specs/swe-bench.yaml, by: [repo, version], else: {unsupported: no spec matches}}

steps:
  refuse:
    if: spec.unsupported is defined
    with: {reason: "${{ spec.unsupported }} (${{ row.repo }} ${{ let.version }})"}
  select-conda:
    with:
      python: ${{ spec.python }}
      packages: ${{ spec.conda }}
      conda_env: ${{ vars.conda_env }}
  create-venv:
    needs: select-conda
    with: {overlay: /testbed/.git/prebake/venv}
  fetch-repo/requirements: # reads the project's requirement files, and makes no checkout
    if: spec.requirements != []
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.environment_setup_commit | default(row.base_commit, true) }}
      read: ${{ spec.requirements + spec.includes }}
      optional: true
  install-deps: # the dependencies, which many rows share
    needs: create-venv
    cost: 30
    with:
      first_of: ${{ spec.requirements }}
      files: ${{ steps.fetch_repo_requirements.files }}
      exclude: ${{ spec.exclude }}
      pip: ${{ spec.pip }}
      env: ${{ spec.env }}
      tools: ${{ spec.tools }}
      cutoff: ${{ vars.cutoff }}
  fetch-repo:
    defer: not vars.cache_git
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.base_commit }}
      history: ${{ vars.history or spec.history }}
  install-deps/project: # the project itself, at the row's commit
    needs: [install-deps, fetch-repo]
    with:
      setup: ${{ spec.setup | default(none) }}
      script: ${{ spec.install }}
      service: ${{ spec.service | default(none) }}
      describe: ${{ steps.fetch_repo.describe }}
      cutoff: ${{ vars.cutoff }}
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
      test_patch: ${{ row.test_patch }}
      fail_to_pass: ${{ row.FAIL_TO_PASS if let.has_lists else [] }}
      pass_to_pass: ${{ row.PASS_TO_PASS if let.has_lists else [] }}
      recompute_lists: ${{ vars.recompute_lists }}
      command: ${{ spec.test }}
      select: ${{ spec.select }}
      parser: ${{ row.log_parser | default(spec.parser, true) }}
      limit: ${{ vars.eval_timeout }}
      repeat: ${{ vars.repeat }}
  mark-status:
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image_name }}"}}
