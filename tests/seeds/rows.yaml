- &first
  instance_id: a
  repo: o/n
  version: 1.10
  base_commit: "1111111111111111111111111111111111111111"
  patch: |
    two
    lines
  FAIL_TO_PASS: [t::a b]
  PASS_TO_PASS: '[]'
- {<<: *first, instance_id: b}
