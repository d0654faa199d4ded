# yaml-language-server: $schema=../../schemas/pipeline.schema.json
# Custom steps in YAML alone: a shell step, and a kind of step that is defined once and used twice.
extends: demo

define:
  count-files:
    about: Adds the number of tracked files that match a pattern to the row's result.
    uses: shell
    params: {field: null, pattern: "*"}
    needs: fetch-repo
    with:
      run: echo "fields.$FIELD=$(git ls-files -- "$PATTERN" | wc -l)" >> "$PREBAKE_OUTPUT"
      env: {FIELD: "${{ params.field }}", PATTERN: "${{ params.pattern }}"}

steps:
  count-files/all: {with: {field: files}}
  count-files/tests: {with: {field: test_files, pattern: "tests/*"}}

  # The tests and the archive now build on this step, so both have its file.
  shell/task:
    insert_after: install-deps/project
    with:
      run: cp "$TEXT" TASK.md
      files: {TEXT: "${{ row.problem_statement }}"}
