# Rows that name an image in which the project is checked out and installed. docs/rootfs.md lists their columns.
extends: parts/base.yaml # the variables, and the values in `let`
vars:
  patch_is_bug: false # true: `patch` adds the bug, as in SWE-smith
dataset:
  columns: {system_packages: list}
let:
  log_parser: ${{ row.log_parser | default('') }}
  image: >-
    ${{ row.rootfs | default(row.docker_image, true) | default(row.image_name, true) | default(vars.rootfs, true) }}

steps:
  refuse:
    if: let.image == ''
    with: {reason: "the row names no image in `rootfs`, `docker_image` or `image_name`"}
  fetch-image:
    if: let.image != ''
    with: {image: "${{ let.image }}", bin: "${{ row.bin_dir | default(none) }}"}
  install-system:
    needs: fetch-image
    with:
      packages: ${{ vars.system_packages + row.system_packages | default([], true) }}
      programs: [git]
  fetch-repo: # takes the image's checkout, and gives it a history with no later commit
    needs: install-system
    with:
      from_image: true
      repo: ${{ let.repo or none }}
      path: ${{ row.workdir | default(none) }}
      commit: ${{ let.commit or none }}
      history: ${{ vars.history }}
  shell/setup: # also commits the edits that the image has in its checkout
    needs: fetch-repo
    keep: true
    with: {run: "${{ row.setup | default('true', true) | trusted }}"}
  fresh-commit:
    if: vars.patch_is_bug
    needs: shell/setup
    with: {patch: "${{ row.patch }}"}
  evaluate:
    if: vars.evaluate
    needs: fresh-commit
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
    with: {record: {repo: "${{ let.repo_id }}", version: "${{ let.version }}", image_name: "${{ let.image }}"}}
