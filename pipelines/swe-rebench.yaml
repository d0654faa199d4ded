# SWE-rebench. Each row's recipe is its `install_config`, whose commands run in the sandbox as they are.
extends: parts/refusing.yaml
dataset: {split: test}
let:
  config: ${{ row.install_config | default({}, true) }}
  python: ${{ let.config.python | default('', true) | string }}
  packages: ${{ let.config.packages | default('', true) }}
  # The frozen list has every package, so no requirements file is read beside it.
  frozen: ${{ row.requirements | default('', true) }}
  files: >-
    ${{ [] if let.frozen
        else let.config.reqs_path | default(['requirements.txt'], true) if let.packages == 'requirements.txt'
        else let.config.env_yml_path | default(['environment.yml'], true) if let.packages == 'environment.yml'
        else [] }}
  named: ${{ [] if let.packages in ['requirements.txt', 'environment.yml'] else let.packages | split | extract("[^'\"]+", '$0') }}
  install: ${{ let.config.install | default('python -m pip install -e .', true) }}
  test: ${{ let.config.test_cmd | default('pytest -rA', true) }}
  unsupported: >-
    ${{ 'the row is in ' ~ row.language ~ ', not in Python' if row.language | default('python', true) | lower != 'python'
        else 'the row has no `install_config`' if not let.config
        else 'its `install_config` names an image, and no version of Python' if not let.python
        else '' }}

steps:
  refuse:
    if: let.unsupported != ''
    with: {reason: "${{ let.unsupported }}"}
  select-conda:
    with:
      # As a number, 3.10 arrives as 3.1. SWE-rebench raises older versions to 3.6.
      python: ${{ '3.10' if let.python == '3.1' else '3.6' if let.python[:3] in ['', '2.6', '2.7', '3.3', '3.4', '3.5'] else let.python }}
  fetch-repo/requirements:
    if: let.files != [] and not vars.adopt
    needs: refuse
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.base_commit }}
      read: ${{ let.files + ['*requirements*.txt'] }}
      optional: true
  install-deps:
    with:
      lock: ${{ lock['install-deps'] | default(let.frozen) }}
      exclude: ["${{ (row.repo | split('/'))[-1] }}"] # a release of the project would hold the fix
      first_of: ${{ let.files }}
      files: ${{ steps.fetch_repo_requirements.files }}
      pip: ${{ let.named + (let.config.pip_packages | default([], true) | join(' ') | split) }}
      env: {LC_ALL: C.UTF-8}
  fetch-repo:
    with:
      commit: ${{ row.base_commit }}
  install-deps/project:
    with:
      setup: |
        apt-get() { echo "note: system packages must come from the host, so this is left out: apt-get $*"; }
        apt() { apt-get "$@"; }
        sudo() { "$@"; }
        ${{ let.config.pre_install | default([], true) | join('\n') | trusted }}
      script: ${{ (let.install if let.install is string else let.install | join('\n')) | trusted }}
  evaluate:
    with:
      test_patch: ${{ row.test_patch }}
      command: |
        ${{ let.config.eval_commands | default([], true) | join('\n') | trusted }}
        ${{ (let.test if let.test is string else let.test | join('\n')) | trusted }}
      select: ${{ 'patch-files' if let.test is string else 'none' }}
      parser: ${{ let.config.log_parser | default(none, true) }}
