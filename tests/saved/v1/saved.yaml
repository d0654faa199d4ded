schema: 1
vars: {lock: null}
tables:
  lock: {file: "${{ vars.lock }}"}
dataset: {source: rows.jsonl, id: instance_id}
steps:
  fetch-repo:
    with:
      files: {add.sh: "echo $(($1 - $2))\n", gone: ""}
  shell:
    needs: fetch-repo
    with:
      env: {ID: "${{ row.instance_id }}", LOCK: "${{ lock['shell'] | default('') }}"}
      run: |
        echo "$ID" > id; echo "$LOCK" > locked; ln -s id link; chmod +x add.sh; rm gone
        echo lock=tool==1 >> "$PREBAKE_OUTPUT"
  evaluate:
    needs: shell
    with:
      patch: ${{ row.patch }}
      fail_to_pass: [sum]
      pass_to_pass: []
      command: '[ "$(sh add.sh 1 2)" = 3 ] && echo sum passed || echo sum failed'
      select: none
      pattern: '(?m)^(?P<name>\w+) (?P<status>passed|failed)$'
  mark-status: {}
