# With `--set adopt=true`, each row starts from the two archives that SWE-MiniSandbox wrote for it, and writes none.
let:
  venvs: ${{ vars.shared_venv_dir }}/${{ let.repo_id }}/${{ let.version }}
  checkout: ${{ vars.cached_git_dir }}/${{ let.repo_archive }}
  # If the patch is the bug, SWE-MiniSandbox's checkout has the healthy code in its history. It is then fetched anew.
  adopts_checkout: ${{ vars.cache_git and not let.patch_is_bug }}

steps:
  create-venv:
    with:
      adopt:
        # A row of SWE-bench has no `image_name`, and SWE-MiniSandbox makes one up from the row's id.
        - ${{ let.venvs }}/**/sweb.eval.x86_64.${{ row.instance_id | lower }}/venv.tar.gz
        - ${{ vars.shared_venv_dir }}/${{ let.venv_archive }}
  install-deps:
    with: {adopted: true}
  fetch-repo:
    with:
      adopt: ${{ [let.checkout] if let.adopts_checkout else none }}
  install-deps/project:
    with:
      adopted: ${{ let.adopts_checkout }}

  # These steps only serve to build or pack what is adopted.
  fetch-repo/requirements: {if: false}
  fetch-repo/lock: {if: false}
  fetch-repo/metadata: {if: false}
  remove-project: {if: false}
  pack/venv: {if: false}
  pack/repo: {if: false}
