vars: {n: 2, names: [a, b]}
checks: [{that: vars.n > 1, else: too few}]
pools: {net: 2}
dataset: {id: instance_id, rename: {id: instance_id}, defaults: {x: 1}, columns: {version: text}, where: row.x == 1}
tables:
  spec:
    by: repo
    defaults: {list: [a]}
    entries: [{match: {repo: o/n, version: [1.1, 1.10]}, set: {list+: b}}]
overrides: {a: {spec: {list+: [c]}, row: {x: 1}}}
let: {both: "${{ (spec.list + vars.names) | join('-') | replace('a', 'b') }}"}
define:
  say: {uses: shell, params: {what: null}, with: {run: echo "$1", args: ["${{ params.what }}"]}}
steps:
  say: {with: {what: "${{ let.both }}"}, pool: net, timeout: "${{ vars.n * 60 }}", retry: {attempts: 2}}
  shell: {needs: say, if: row.repo is startingwith('o'), with: {run: ":", env: {A: "${{ steps.say.a }}"}}}
  say/more: {insert_after: say, with: {what: "${{ row.patch[:3] }}"}}
