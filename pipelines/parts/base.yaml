# What the shipped pipelines share: the variables, the graph of steps and the archives' paths.
schema: 1
vars:
  shared_venv_dir: ./shared_venv
  cached_git_dir: ./cached_git
  cache_git: true               # false: fetch and install each time a sandbox starts
  pack: true                    # false: write no archives
  evaluate: true                # false: build only
  eval_timeout: 1800            # seconds for one run of the tests
  repeat: 1                     # runs of the tests each way; more can show a row to be flaky
  repo_root: https://github.com # or a folder of owner/name clones
  conda_env: null               # a folder of X.Y/miniconda3 or X.Y prefixes, tried first
  cutoff: null                  # take no package release from after this date
  lock: null                    # a file that `prebake lock` wrote
  history: false                # true: checkouts keep their ancestors and those ancestors' tags
  adopt: false                  # true: take the archives in those two folders as SWE-MiniSandbox wrote them
dataset: {id: instance_id, group: repo, columns: {FAIL_TO_PASS: list, PASS_TO_PASS: list, version: text}}
tables:
  lock: {file: "${{ vars.lock }}"}
let:
  repo_id: ${{ row.repo | default((row.instance_id | split('.'))[:2] | join('.'), true) }}
  version: ${{ row.version | default('latest', true) }}
  image_name: ${{ row.image_name | default('default', true) }}
  venvs: ${{ vars.shared_venv_dir }}/${{ let.repo_id }}/${{ let.version }}
  checkout: ${{ vars.cached_git_dir }}/${{ let.repo_id }}/${{ let.version }}/${{ row.instance_id }}/testbed.tar.gz
  test_seconds: ${{ 10 + (row.PASS_TO_PASS | default([], true) | length) // 20 }} # a guess, for shards
  sample_commit: ${{ (row.base_commit | default('', true)) if row.repo is defined else '' }}
  adopts_checkout: ${{ vars.adopt and vars.cache_git }}
steps:
  select-conda:
    with: {conda_env: "${{ vars.conda_env }}", lock: "${{ lock['select-conda'] | default(none) }}"}
  create-venv:
    needs: select-conda
    with:
      overlay: /testbed/.git/prebake/venv
      # A row of SWE-bench has no `image_name`, and SWE-MiniSandbox makes one up from its id.
      adopt: >-
        ${{ [let.venvs ~ '/**/sweb.eval.x86_64.' ~ (row.instance_id | lower) ~ '/venv.tar.gz',
             let.venvs ~ '/' ~ let.image_name ~ '/venv.tar.gz'] if vars.adopt else none }}
  install-deps:
    needs: create-venv
    cost: 30
    with:
      cutoff: ${{ vars.cutoff }}
      lock: ${{ lock['install-deps'] | default(none) }}
      adopted: ${{ vars.adopt }}
  fetch-repo:
    defer: not vars.cache_git
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      history: ${{ vars.history }}
      adopt: ${{ [let.checkout] if let.adopts_checkout else none }}
  install-deps/project:
    needs: [install-deps, fetch-repo]
    with:
      describe: ${{ steps.fetch_repo.describe }}
      cutoff: ${{ vars.cutoff }}
      lock: ${{ lock['install-deps/project'] | default(none) }}
      adopted: ${{ let.adopts_checkout }}
  # A dependency may bring a later release of the project. The venv's archive is made without a checkout, so these
  # two steps find the project's name and remove it.
  fetch-repo/metadata:
    if: vars.pack and not vars.adopt and let.sample_commit != ''
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      sample: ${{ let.sample_commit }}
      read: [pyproject.toml, setup.cfg, setup.py]
      optional: true
  remove-project:
    if: vars.pack and not vars.adopt
    needs: install-deps
    with:
      files: ${{ steps.fetch_repo_metadata.files }}
      name: ${{ (let.repo_id | split('/'))[-1] }}
  pack/venv:
    if: vars.pack and not vars.adopt
    needs: remove-project
    tell_apart_by: image_name
    with:
      tree: venv
      to: ${{ vars.shared_venv_dir }}/${{ let.repo_id }}/${{ let.version }}/${{ let.image_name }}/venv.tar.gz
  pack/repo:
    if: vars.pack and vars.cache_git and not vars.adopt
    needs: install-deps/project
    with:
      tree: repo
      carry: {venv: .git/prebake/venv}
      to: ${{ vars.cached_git_dir }}/${{ let.repo_id }}/${{ let.version }}/${{ row.instance_id }}/testbed.tar.gz
  evaluate:
    if: vars.evaluate
    needs: install-deps/project
    cost: ${{ vars.repeat * let.test_seconds }}
    timeout: ${{ 3600 + 2 * vars.repeat * vars.eval_timeout }}
    with:
      patch: ${{ row.patch }}
      fail_to_pass: ${{ row.FAIL_TO_PASS }}
      pass_to_pass: ${{ row.PASS_TO_PASS }}
      limit: ${{ vars.eval_timeout }}
      repeat: ${{ vars.repeat }}
  mark-status:
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image_name }}"}}
