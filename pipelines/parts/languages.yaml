# Builds the rows that are not in Python, and turns Python's steps off for them. A language's entry in the table
# `languages` says how. docs/languages.md describes those entries, and the values in `let` that a pipeline gives.
let:
  is_other: ${{ not let.is_python }}
  is_known: ${{ let.is_python or let.language != {} or let.from_image or row.rootfs | default('') != '' }}
  toolchain: ${{ let.language.packages | default([]) + let.conda_packages }}
  has_manifests: ${{ let.language.manifests | default([]) != [] }}
  resolves: ${{ let.has_manifests and let.language.resolve is defined }}

steps:
  refuse/language:
    if: not let.is_known
    with: {reason: "the table `languages` has no entry for `${{ let.language_name }}`, and the row names no image"}
  refuse/runner:
    if: let.is_other and let.is_known and let.runner is none
    with: {reason: "the table `runners` has no record for the log parser `${{ let.runner_name }}`"}

  select-conda: {if: let.is_python}
  create-venv: {if: let.is_python}
  install-deps: {if: let.is_python}
  fetch-repo: {if: not let.from_image}

  select-conda/toolchain:
    if: let.is_other and let.toolchain != []
    with: {packages: "${{ let.toolchain }}"}
  fetch-repo/manifests: # with the fix and the tests applied, since either may need a new package
    if: let.has_manifests
    with:
      repo: ${{ let.repo }}
      root: ${{ vars.repo_root }}
      commit: ${{ let.commit or none }}
      manifests: ${{ let.language.manifests }}
      patch: ${{ none if let.patch_is_bug else row.patch ~ '\n' ~ row.test_patch | default('') }}
  select-conda/resolver: # the language's own toolchain, since the row's may be too old to keep to a date
    if: let.resolves
    with: {packages: "${{ let.language.packages }}"}
  shell/versions: # only a project with no lock file gets a lock here
    if: let.resolves
    needs: [select-conda/resolver, fetch-repo/manifests, install-system/spec]
    retry: {attempts: 2}
    cost: 2
    with:
      run: !file languages/choose_versions.sh
      args: ${{ let.language.lock_files }}
      network: true
      pass_env: ${{ let.language.pass_env | default([]) | trusted }}
      env:
        CUTOFF: ${{ let.cutoff | default('', true) }}
        COMMIT_TIME: ${{ steps.fetch_repo_manifests.time }}
      files:
        GIVEN_LOCK: ${{ lock['shell/versions'] | default('') }}
        SCRIPT: ${{ let.language.functions | default('') ~ '\n' ~ let.language.resolve }}
  shell/dependencies: # runs once for all rows whose manifests are equal
    if: let.language != {}
    needs: [install-deps, select-conda/toolchain, fetch-repo/manifests]
    share: true
    retry: {attempts: 2}
    cost: 30
    with:
      run: !file languages/install_dependencies.sh
      args: ${{ let.language.lock_files | default([]) }}
      network: ${{ let.has_manifests }}
      tools: ${{ let.language.tools | default([]) + spec.tools | default([]) }}
      pass_env: ${{ let.language.pass_env | default([]) | trusted }}
      env:
        PATCH_IS_BUG: ${{ let.patch_is_bug }}
      files:
        LOCK: ${{ steps.shell_versions.lock }}
        SCRIPT: ${{ let.language.functions | default('') ~ '\n' ~ let.language.dependencies | default('') }}
      trees:
        dependencies: {at: /testbed}
        packages:
          at: /opt/prebake/packages
          bin: ${{ let.language.bin | default(none) | trusted }}
          env: ${{ let.language.env | default({}) | trusted }}
      drop_trees: [manifests]
  fetch-repo/image: # takes the checkout that the row's own image has
    if: let.from_image
    needs: shell/dependencies
    with: {from_image: true, repo: "${{ let.repo or none }}", commit: "${{ none if let.patch_is_bug else let.commit }}"}
  shell/project: # builds the project, so that a sandbox starts with the build done
    if: let.is_other
    needs: [fetch-repo/image, fetch-repo]
    cost: 60
    with:
      run: ${{ let.install | default(let.language.install, true) | default('true') | trusted }}
      network: ${{ let.install != '' }}
  install-deps/project:
    if: let.is_python
    needs: shell/project
