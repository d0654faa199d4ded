# SWE-smith. A Python repository is installed once, from its mirror's `main`. Each row then adds its bug.
extends: parts/base.yaml # the variables, and the values in `let`
include: [parts/rootfs.yaml, parts/remove-project.yaml, parts/minisandbox.yaml, parts/minisandbox-smith.yaml,
          parts/languages.yaml, parts/swe-smith-languages.yaml, {file: parts/adopt.yaml, if: vars.adopt}]
vars:
  cutoff: "2025-05-01" # this applies only to build tools, since the published locks pin the rest
  envs_commit: 941732858569c3a65ee934fdb387596c322b53e4 # the commit of SWE-bench/SWE-smith-envs that has those locks
checks: [{that: not vars.history, else: "swe-smith cannot keep history, which would give away each row's bug"}]
dataset: {split: train, reader: swe-smith} # the reader adds `profile`, `mirror`, `published_lock` and `doctests`
tables: {spec: {file: specs/swe-smith.yaml, by: [profile], else: {unsupported: no spec matches}}}
let:
  repo: ${{ row.mirror }}
  commit: main
  patch_is_bug: true
  failing_tests: ${{ row.FAIL_TO_PASS | default([]) | reject('in', row.doctests) if let.is_python else [] }}
  test_files: ${{ let.failing_tests | extract(spec.test_name, spec.test_file) }}
steps:
  refuse:
    if: spec.unsupported is defined
    with: {reason: "${{ spec.unsupported }} (${{ row.profile }})"}
  select-conda:
    with: {python: "${{ spec.python }}", packages: "${{ spec.conda }}", conda_env: "${{ vars.conda_env }}"}
  create-venv: {needs: select-conda, with: {overlay: /testbed/.git/prebake/venv}}
  fetch-repo/lock: # reads the published lock, and makes no checkout
    if: spec.published and let.is_python
    with:
      repo: SWE-bench/SWE-smith-envs
      root: ${{ vars.repo_root }}
      commit: ${{ vars.envs_commit }}
      read: ["${{ row.published_lock }}"]
  install-deps:
    needs: create-venv
    cost: 30
    with:
      requirements: ${{ [row.published_lock] if spec.published else [] }}
      files: ${{ steps.fetch_repo_lock.files }}
      frozen: true
      exclude: ${{ spec.exclude }}
      pip: ${{ spec.pip }}
      tools: ${{ spec.tools }}
      cutoff: ${{ vars.cutoff }}
  fetch-repo:
    defer: not vars.cache_git
    with: &mirror {repo: "${{ row.mirror }}", root: "${{ vars.repo_root }}", commit: main}
  install-deps/project:
    needs: [install-deps, fetch-repo]
    with:
      setup: ${{ spec.setup | default(none) }}
      script: ${{ spec.install }}
      describe: ${{ steps.fetch_repo.describe }}
      cutoff: ${{ vars.cutoff }}
  fresh-commit/main: {if: vars.cache_git and let.is_python, needs: install-deps/project} # shared by all rows
  fresh-commit/bug:
    if: let.is_python or spec.hide != []
    needs: fresh-commit/main
    with: {patch: "${{ row.patch if let.is_python else none }}", hide: "${{ let.test_files + spec.hide }}"}
  fetch-repo/tests: # reads the hidden tests, for evaluate to write back and for the checkout's archive
    if: let.is_python and (vars.evaluate or (vars.pack and vars.cache_git))
    with: {<<: *mirror, read: "${{ let.test_files }}", literal: true, optional: true} # *mirror is fetch-repo's `with`
  pack/venv:
    if: let.packs
    needs: remove-project # follows install-deps, in parts/remove-project.yaml
    tell_apart_by: image_name
    with: {tree: venv, to: "${{ vars.shared_venv_dir }}/${{ let.venv_archive }}"}
  pack/repo:
    if: let.packs and vars.cache_git
    needs: fresh-commit/bug
    with: {tree: repo, carry: {venv: .git/prebake/venv}, to: "${{ vars.cached_git_dir }}/${{ let.repo_archive }}"}
  evaluate:
    if: vars.evaluate
    needs: fresh-commit/bug
    cost: ${{ let.evaluate_cost }}
    timeout: ${{ let.evaluate_timeout }}
    with:
      patch: ${{ row.patch }}
      reverse: true
      hidden: ${{ steps.fetch_repo_tests.files }}
      fail_to_pass: ${{ row.FAIL_TO_PASS if let.has_lists else [] }}
      pass_to_pass: ${{ row.PASS_TO_PASS if let.has_lists else [] }}
      recompute_lists: ${{ vars.recompute_lists }}
      command: ${{ let.test_command }}
      select: ${{ spec.select }}
      parser: ${{ none if let.runner else spec.parser }}
      rules: v4
      limit: ${{ vars.eval_timeout }}
      repeat: ${{ vars.repeat }}
  mark-status:
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image_name }}"}}
