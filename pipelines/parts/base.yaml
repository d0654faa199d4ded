# What all shipped pipelines share: the variables that --set changes, and the paths of a row's archives.
schema: 1
include: # the tables `languages` and `runners`
  [languages/rust.yaml, languages/javascript.yaml, languages/go.yaml, languages/c.yaml,
   runners/rust.yaml, runners/javascript.yaml, runners/go.yaml, runners/c.yaml, runners/others.yaml]

vars:
  shared_venv_dir: ./shared_venv # the folder for archives of venvs
  cached_git_dir: ./cached_git   # the folder for archives of checkouts
  cache_git: true                # false: fetch and install the project each time a sandbox starts
  pack: true                     # false: write no archives
  evaluate: true                 # false: build only, and run no tests
  eval_timeout: 1800             # seconds for one run of the tests
  repeat: 1                      # how often the tests run with the fix and without it; more runs can find flaky tests
  recompute_lists: false         # true: compute FAIL_TO_PASS and PASS_TO_PASS even for rows that have them
  repo_root: https://github.com  # a URL, or a folder of owner/name clones
  conda_env: null                # a folder of X.Y/miniconda3 or X.Y prefixes, in which Pythons are looked for first
  cutoff: null                   # no package release from after this date is installed
  lock: null                     # a file that `prebake lock` wrote
  rootfs: ""                     # an image, as a reference, a file or an OCI folder, in place of the host's programs
  system_packages: []            # Debian packages for each row that has a rootfs
  locales: [en_US.UTF-8]         # locales for each row that has a rootfs
  history: false                 # true: checkouts keep their ancestors and those ancestors' tags
  adopt: false                   # true: use the archives that SWE-MiniSandbox wrote to the two folders above

dataset:
  id: instance_id
  group: repo
  columns: {FAIL_TO_PASS: list, PASS_TO_PASS: list, version: text}

tables:
  # A step that has an entry in the table `lock` gets it as its parameter `lock`.
  lock: {file: "${{ vars.lock }}"}

let:
  # Where the row's project comes from, and whether its `patch` adds the bug instead of fixing it.
  repo: ${{ row.repo | default('', true) }}
  commit: ${{ row.base_commit | default('', true) }}
  patch_is_bug: false

  # A pipeline that takes other languages than Python gives these four and `install`, for parts/languages.yaml.
  language_name: python
  log_parser: ""
  conda_packages: []
  own_image: ""  # an image in which the row's project is installed, for a language that has no entry

  is_python: ${{ let.language_name == 'python' }}
  language: ${{ languages[let.language_name | replace('+', 'p')] | default({}) }} # c++ is cpp
  from_image: ${{ not let.is_python and let.language == {} and let.own_image != '' }}
  install: "" # a script that takes the place of the language's own, and has the network
  runner_name: ${{ let.log_parser or let.language.runner | default('') }}
  runner: >-
    ${{ runners[let.runner_name] | default(runners[let.runner_name | replace('parse_log_', '')]) | default(none) }}
  packs: ${{ vars.pack and let.is_python and not vars.adopt }} # only Python's tools read archives

  # A rootfs gets these programs if it lacks them. The datasets' recipes take compilers for granted.
  system_programs: [git, patch, gcc, g++, make]

  # The archives' paths are SWE-MiniSandbox's. For a row with no `repo`, it uses the first two parts of the id.
  id_parts: ${{ row.instance_id | split('.') }}
  repo_id: ${{ row.repo | default(let.id_parts[:2] | join('.'), true) }}
  version: ${{ row.version | default('latest', true) }}
  image_name: ${{ row.image_name | default('default', true) }}
  venv_archive: ${{ let.repo_id }}/${{ let.version }}/${{ let.image_name }}/venv.tar.gz
  repo_archive: ${{ let.repo_id }}/${{ let.version }}/${{ row.instance_id }}/testbed.tar.gz

  # These are for the step `evaluate`. Its cost is a guess in seconds, by which shards are balanced.
  # A row with neither list of tests gets both computed, which takes two more runs.
  has_lists: ${{ row.FAIL_TO_PASS is defined or row.PASS_TO_PASS is defined }}
  test_count: ${{ row.PASS_TO_PASS | default([], true) | length }}
  pairs_of_runs: ${{ vars.repeat + (0 if let.has_lists and not vars.recompute_lists else 1) }}
  evaluate_cost: ${{ let.pairs_of_runs * (10 + let.test_count // 20) }}
  evaluate_timeout: ${{ 3600 + 2 * let.pairs_of_runs * vars.eval_timeout }}
