# SWE-smith. A repository is installed once, from its mirror's `main`. A row adds its bug and hides its tests.
extends: parts/refusing.yaml
vars:
  cutoff: "2025-05-01" # for build tools alone: the published locks pin the rest
  envs_commit: 941732858569c3a65ee934fdb387596c322b53e4 # of SWE-bench/SWE-smith-envs, which has those locks
checks:
  - that: not vars.history
    else: swe-smith cannot keep history, which would give away each row's bug
dataset:
  split: train
  derive: {profile: "${{ (row.instance_id | split('.'))[:-1] | join('.') }}"}
tables:
  spec: {file: specs/swe-smith.yaml, by: [profile], else: {unsupported: no spec matches}}
let:
  mirror: ${{ row.repo | default('swesmith/' ~ row.profile, true) }}
  adopts_checkout: false # theirs have the bug in them, and the healthy code in their history
  sample_commit: main
  published_lock: env/${{ row.profile }}/sweenv_${{ row.profile }}.yml
  hidden: ${{ row.FAIL_TO_PASS | extract(spec.test_name, spec.test_file) }}

steps:
  refuse:
    if: spec.unsupported is defined
    with:
      reason: ${{ spec.unsupported }} (${{ row.profile }})
  select-conda:
    with:
      python: ${{ spec.python }}
      packages: ${{ spec.conda }}
  fetch-repo/lock:
    if: spec.published and not vars.adopt
    needs: refuse
    with:
      repo: SWE-bench/SWE-smith-envs
      root: ${{ vars.repo_root }}
      commit: ${{ vars.envs_commit }}
      read: ["${{ let.published_lock }}"]
  install-deps:
    with:
      requirements: ${{ [let.published_lock] if spec.published else [] }}
      files: ${{ steps.fetch_repo_lock.files }}
      frozen: true
      exclude: ${{ spec.exclude }}
      pip: ${{ spec.pip }}
      tools: ${{ spec.tools }}
  fetch-repo:
    with: {repo: "${{ let.mirror }}", commit: main}
  fetch-repo/metadata:
    with: {repo: "${{ let.mirror }}"}
  install-deps/project:
    with:
      setup: ${{ spec.setup | default(none) }}
      script: ${{ spec.install }}
  # After this, which all rows share, a row stores only the files and git objects that it changes.
  fresh-commit/main:
    if: vars.cache_git
    needs: install-deps/project
  fresh-commit/bug:
    needs: fresh-commit/main
    with: {patch: "${{ row.patch }}", hide: "${{ let.hidden }}"}
  fetch-repo/tests:
    if: vars.evaluate
    needs: refuse
    with:
      repo: ${{ let.mirror }}
      root: ${{ vars.repo_root }}
      commit: main
      read: ${{ let.hidden | extract('.+', ':(literal)$0') }}
      optional: true
  pack/repo:
    needs: fresh-commit/bug
  evaluate:
    needs: fresh-commit/bug
    with:
      reverse: true
      hidden: ${{ steps.fetch_repo_tests.files }}
      command: ${{ spec.test }}
      select: ${{ spec.select }}
      parser: ${{ spec.parser }}
      rules: v4
