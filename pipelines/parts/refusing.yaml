# For datasets with rows that cannot be built. Give `refuse` its `if` and its `reason`.
extends: base.yaml
steps:
  refuse: {}
  select-conda: {needs: refuse}
  fetch-repo: {needs: refuse}
  fetch-repo/metadata: {needs: refuse}
