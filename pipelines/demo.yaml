# Three tasks on a small project that is shipped with them, so no repository is needed.
extends: custom

dataset:
  source: demo/tasks.json

steps:
  fetch-repo:
    with:
      repo: null
      commit: null
      files: !folder demo/project
  remove-project:
    if: false # no index has a release of this project
