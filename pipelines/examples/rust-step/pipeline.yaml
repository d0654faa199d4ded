extends: demo

vars:
  module: stockroom

steps:
  import-check:
    needs: install-deps/project
    with: {module: "${{ vars.module }}"}
