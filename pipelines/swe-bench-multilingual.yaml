# SWE-bench Multilingual. Each row's commands come from its `eval_script`, and the table `spec` gives its toolchain.
extends: custom
dataset: {split: test, reader: swe-bench-multilingual} # the reader turns `eval_script` into the column `commands`
tables:
  spec: {file: specs/swe-bench-multilingual.yaml, by: [repo], else: {unsupported: no spec matches}}
let:
  language_name: ${{ spec.language }}
  log_parser: ${{ spec.parser | default(row.log_parser) | default('') }}
  conda_packages: ${{ spec.conda }}
  own_image: ${{ row.image | default('') }}
  cutoff: ${{ vars.cutoff | default(spec.cutoff, true) | default(none) }}
  official_test: ${{ row.commands.test if row.commands is defined else '' }}
  build: ${{ spec.build | default(row.commands.build if row.commands is defined else '') }}
  # These commands compile what the tests need, and run no test.
  compile_tests:
    rust: ${{ let.official_test | replace('cargo test', 'cargo test --no-run') }}
    go: ${{ let.official_test | replace('go test', 'go test -exec true') }}
  # A test that the row adds cannot be built yet, so a failure here only leaves the build to the first run.
  warm_up: ${{ spec.setup ~ '\nset +e\n' ~ let.build ~ '\n' ~ let.compile_tests[spec.language] | default('') }}

steps:
  refuse:
    if: spec.unsupported is defined or row.commands is not defined
    with: {reason: "${{ spec.unsupported | default('the row has no `eval_script`') }} (${{ row.repo }})"}
  shell/dependencies:
    with: {env: {SCRIPTS_OF: "${{ spec.scripts_of }}"}}
  shell/project:
    with:
      trees: {repo: {env: "${{ spec.env }}"}}
      run: ${{ ('true' if let.from_image else let.warm_up ~ '\ntrue') | trusted }}
      network: false
  evaluate:
    with:
      # A failed build ends the run, so that no old test program runs. Maven's parser reads the lines of `set -x`.
      command: ${{ ('set -eo pipefail\n' ~ let.build ~ '\nset +e -x\n' ~ let.official_test) | trusted }}
      rules: v4 # the official scripts record no exit code
