# A dependency may install a later release of the row's own project, and that release holds the fix. These two steps
# find the project's name and remove such a release, so that the venv's archive does not give the fix away.
steps:
  fetch-repo/metadata:
    if: let.packs and let.repo != '' and let.commit != ''
    with:
      repo: ${{ let.repo }}
      root: ${{ vars.repo_root }}
      sample: ${{ let.commit }}
      read: [pyproject.toml, setup.cfg, setup.py]
      optional: true
  remove-project:
    if: let.packs
    needs: install-deps
    with:
      files: ${{ steps.fetch_repo_metadata.files }}
      name: ${{ let.repo_id | split('/') | last }}
