# For rows in SWE-bench's form, whose recipe is in the table `spec`. docs/swe.md describes its keys.
extends: refusing.yaml
tables:
  spec:
    else: {unsupported: no spec matches}

steps:
  refuse:
    if: spec.unsupported is defined
    with:
      reason: ${{ spec.unsupported }} (${{ row.repo }} ${{ let.version }})
  select-conda:
    with:
      python: ${{ spec.python }}
      packages: ${{ spec.conda }}
  fetch-repo/requirements:
    if: spec.requirements != [] and not vars.adopt
    needs: refuse
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ row.environment_setup_commit | default(row.base_commit, true) }}
      read: ${{ spec.requirements + spec.includes }}
      optional: true
  install-deps:
    with:
      first_of: ${{ spec.requirements }}
      files: ${{ steps.fetch_repo_requirements.files }}
      exclude: ${{ spec.exclude }}
      pip: ${{ spec.pip }}
      env: ${{ spec.env }}
      tools: ${{ spec.tools }}
  fetch-repo:
    with:
      commit: ${{ row.base_commit }}
      history: ${{ vars.history or spec.history }}
  install-deps/project:
    with:
      setup: ${{ spec.setup | default(none) }}
      script: ${{ spec.install }}
      service: ${{ spec.service | default(none) }}
  evaluate:
    with:
      test_patch: ${{ row.test_patch }}
      command: ${{ spec.test }}
      select: ${{ spec.select }}
      parser: ${{ row.log_parser | default(spec.parser, true) }}
