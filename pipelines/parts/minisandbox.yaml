# What SWE-MiniSandbox needs of a venv's archive, for both of its datasets. None of it reaches prebake's own sandboxes.
steps:
  # Its editor abbreviates large files with tree-sitter, which it installs only in a venv that it builds itself. These
  # releases have wheels for Python 3.8 to 3.12. A venv that has its own tree-sitter keeps it.
  install-deps/agent-tools:
    if: let.packs
    needs: remove-project
    with:
      setup: |
        has_wheels="python_version >= '3.8' and python_version < '3.13'"
        python -c 'import tree_sitter' 2> /dev/null ||
            pip install --no-deps "tree-sitter==0.21.3; $has_wheels" "tree-sitter-languages==1.10.2; $has_wheels"
  pack/venv:
    needs: install-deps/agent-tools
    with:
      # Its chroot shows only these folders of the host. An interpreter from elsewhere travels in the archive.
      embed: {python: interpreter}
      visible: ["${{ vars.conda_env | default('', true) }}", /opt, /root, /tmp, /usr, /var]
  mark-status:
    with:
      # For a row with no `image_name`, it makes one up, and then finds no archive.
      new_columns:
        image_name: ${{ let.image_name if let.packs and row.image_name | default(none) is none else none }}
