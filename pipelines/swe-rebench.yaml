# SWE-rebench. Each row's recipe is its `install_config`, whose commands run in the sandbox as they are.
extends: parts/base.yaml # the variables, and the values in `let`
include: [parts/rootfs.yaml, parts/remove-project.yaml, parts/languages.yaml, {file: parts/adopt.yaml, if: vars.adopt}]
vars:
  cutoff: auto # the month in which the row's official environment was built, which the reader works out
dataset: {split: test, reader: swe-rebench} # the reader turns `install_config` into the column `recipe`
tables:
  spec: # what a row's own recipe cannot give
    defaults:
      # The row's lock already has what conda installed. Apt can only change a root file system of the row's own.
      stand_ins: |
        left_out() { echo "note: a sandbox cannot run this, so it is left out: $*"; }
        conda() { left_out conda "$@"; }; sudo() { env "$@"; }
        [ -n "$APT_CONFIG" ] || { apt-get() { left_out apt-get "$@"; }; apt() { left_out apt "$@"; }; sudo() { "$@"; }; }
    entries:
      # Their tests reach a web site before they start, for which this mock stands in.
      - match: {repo: [fair-workflows/nanopub, fetzerch/kasserver]}
        set: {service: !file specs/sites_service.py}
let:
  language_name: ${{ row.language | default('python', true) | lower }}
  log_parser: ${{ row.recipe.parser or '' }}
  conda_packages: ${{ row.recipe.toolchain }}
  own_image: ${{ row.image_name | default('') }}
  install: >-
    ${{ spec.stand_ins ~ row.recipe.pre_install ~ '\n' ~ row.recipe.install
        if (row.recipe.pre_install ~ row.recipe.install) | trim and not let.from_image else '' }}
  cutoff: ${{ row.recipe.cutoff if vars.cutoff == 'auto' else vars.cutoff }}
  requirement_files: ${{ row.recipe.requirement_files + row.recipe.conda_files }}

steps:
  refuse:
    if: row.recipe.unsupported is defined
    with: {reason: "${{ row.recipe.unsupported }}"}
  select-conda:
    with:
      python: ${{ row.recipe.python }}
      conda_env: ${{ vars.conda_env }}
  create-venv:
    needs: select-conda
    with: {overlay: /testbed/.git/prebake/venv}
  fetch-repo/requirements: # reads the project's requirement files, and makes no checkout
    if: let.requirement_files != []
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.environment_setup_commit | default(row.base_commit, true) }}
      read: ${{ let.requirement_files }}
      optional: true
  install-deps:
    needs: create-venv
    cost: 30
    with:
      # A row's own frozen list serves as its lock, unless `prebake lock` made one.
      lock: ${{ lock['install-deps'] | default(row.recipe.lock) }}
      exclude: ${{ row.recipe.project_names }} # a release of the project would hold the fix
      environment: ${{ row.recipe.environment }}
      requirements: ${{ row.recipe.requirement_files }}
      optional: true
      first_of: ${{ row.recipe.conda_files }}
      files: ${{ steps.fetch_repo_requirements.files }}
      pip: ${{ row.recipe.pip }}
      env: {LC_ALL: C.UTF-8}
      cutoff: ${{ let.cutoff }}
  fetch-repo:
    defer: not vars.cache_git
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.base_commit }}
      history: ${{ vars.history }}
  install-deps/project:
    needs: [install-deps, fetch-repo]
    with:
      setup: ${{ (spec.stand_ins ~ row.recipe.pre_install) | trusted }}
      script: ${{ (spec.stand_ins ~ row.recipe.install) | trusted }}
      service: ${{ spec.service | default(none) }}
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
      test_patch: ${{ row.test_patch }}
      fail_to_pass: ${{ row.FAIL_TO_PASS if let.has_lists else [] }}
      pass_to_pass: ${{ row.PASS_TO_PASS if let.has_lists else [] }}
      recompute_lists: ${{ vars.recompute_lists }}
      command: ${{ (row.recipe.test or none) | trusted }}
      runner: ${{ let.runner | trusted }}
      select: ${{ row.recipe.select }}
      parser: ${{ none if let.runner else row.recipe.parser }}
      limit: ${{ vars.eval_timeout }}
      repeat: ${{ vars.repeat }}
  mark-status:
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image_name }}"}}
