# What SWE-MiniSandbox needs of a SWE-smith checkout's archive: two git refs. One of them holds the hidden tests, so
# only `pack/repo` builds on this step, and prebake's own sandboxes get neither the refs nor their objects.
steps:
  shell/archive-refs:
    if: let.packs and vars.cache_git
    needs: fresh-commit/bug
    cost: 1
    with:
      run: !file archive_refs.sh
      args: ["${{ row.instance_id }}"]
      files: {HIDDEN_TESTS: "${{ steps.fetch_repo_tests.files }}", BUG: "${{ row.patch }}"}
  pack/repo:
    needs: shell/archive-refs
