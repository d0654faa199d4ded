# yaml-language-server: $schema=../../schemas/pipeline.schema.json
# Test runners that prebake has no parser for. Pytest stands in for both here.
extends: demo

steps:
  evaluate:
    with:
      command: pytest --verbose
      pattern: '^(?<name>\S+::.+) (?<status>[A-Z]+) +\[ *\d+%\]$'
  evaluate/junit:
    needs: install-deps/project
    with:
      patch: ${{ row.patch }}
      test_patch: ${{ row.test_patch }}
      fail_to_pass: ${{ row.FAIL_TO_PASS }}
      pass_to_pass: ${{ row.PASS_TO_PASS }}
      command: pytest --quiet --junit-xml=report.xml
      junit: report.xml
