schema: 1
dataset: {source: rows.jsonl, id: instance_id, group: repo}
steps:
  fetch-repo:
    with:
      files:
        add.sh: "echo $(($1 - $2))\n"
        test.sh: |
          check() { [ "$2" = "$3" ] && echo "$1 passed" || echo "$1 failed"; }
          check sum "$(sh add.sh 1 2)" 3
          check zero "$(sh add.sh 1 0)" 1
          check whole "$(sha256sum < deps/noise)" "$(cat own)"
  # As with a real install, no two runs give the same bytes.
  shell/deps:
    needs: fetch-repo
    with:
      env: {GROUP: "${{ row.repo }}"}
      run: mkdir deps; for n in {1..30}; do echo "$GROUP $n" > deps/$n; done; head -c 1100000 /dev/urandom > deps/noise
  shell/own:
    needs: shell/deps
    with:
      env: {ID: "${{ row.instance_id }}"}
      run: sha256sum < deps/noise > own; echo "$ID" > id; ${{ row.install | default('') | trusted }}
  pack:
    needs: shell/own
    with: {tree: repo, to: "archives/${{ row.instance_id }}.tar.gz"}
  evaluate:
    needs: shell/own
    with:
      patch: ${{ row.patch }}
      fail_to_pass: ${{ row.FAIL_TO_PASS }}
      pass_to_pass: [whole]
      command: ${{ row.test_cmd | default('sh test.sh') | trusted }}
      select: none
      pattern: '(?m)^(?P<name>\w+) (?P<status>passed|failed)$'
      limit: ${{ row.limit | default(600) }}
  mark-status: {}
