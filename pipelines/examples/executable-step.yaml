# yaml-language-server: $schema=../../schemas/pipeline.schema.json
# A custom step that is a program. This one adds a field to each row's result, and can hold a row back.
extends: demo

vars:
  most_lines: 10

steps:
  executable/fix-size:
    needs: install-deps/project
    with:
      program: fix_size.py
      input:
        patch: ${{ row.patch }}
        most_lines: ${{ vars.most_lines }}
