# What differs for the rows of SWE-smith that are not in Python. Each of them is built with its bug applied, so that no
# build output holds the code without the bug.
let:
  language_name: ${{ spec.language }}
  log_parser: ${{ spec.parser }}
  conda_packages: ${{ spec.conda }}
  cutoff: ${{ vars.cutoff }}
  # These commands bring the build up to date before the tests run. cargo and go do that themselves.
  rebuild:
    javascript: npm run --if-present build
    c: if [ -d build ]; then cmake --build build -j "$(nproc)"; else make -j "$(nproc)"; fi || exit
  test_command: ${{ let.rebuild[spec.language] | default('') ~ '\n' ~ spec.test if let.is_other else spec.test }}
steps:
  fetch-repo:
    with: {patch: "${{ row.patch if let.is_other else none }}"}
  shell/dependencies:
    with: {env: {WITHOUT: "${{ spec.without | join(' ') }}"}}
  shell/project:
    with: {env: {CMAKE_OPTIONS: "${{ spec.cmake }}"}}
  evaluate:
    with: {runner: "${{ let.runner }}"}
