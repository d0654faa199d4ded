# How to build and test each repository of SWE-Gym, by its name in lower case. docs/swe.md describes the keys.
# The versions of Python are those of the SWE-Gym authors' environments.

defaults:
  python: "3.10"
  conda: []
  tools: []
  requirements: []
  includes: []
  exclude: []
  pip: [pytest, pytest-xdist]
  env: {}
  history: false
  install: python -m pip install -e .
  test: pytest -n0 -rA
  select: patch-files
  parser: pytest

entries:
  # ---- bokeh
  - match: {project: bokeh/bokeh}
    set:
      conda: [nodejs=18]
      requirements: [conda/environment-test-3.10.yml, environment.yml]
      exclude: [firefox, geckodriver, git, nodejs]
      history: true
      setup: cd bokehjs && npm ci
      install: BOKEHJS_ACTION=build python -m pip install -e . bokeh-sampledata
  - match:
      project: bokeh/bokeh
      version: ["0.4", "0.5", "0.6", "0.7", "0.8", "0.9", "0.10", "0.11", "0.12", "0.13", "0.1181316818", "1.0",
                "1.1", "1.2", "1.3", "1.4", "2.0", "2.1", "2.3", "2.4"]
    set:
      python: "3.8"
      pip+: [jinja2<3.1, setuptools<66]
      install: python setup.py develop --build-js

  # ---- conan
  - match: {project: conan-io/conan}
    set:
      conda: [cmake]
      tools: [gcc, g++, make]
      env: {PYTHONPATH: /testbed}
      # PyYAML 5 does not build with Cython 3.
      install: |
        python -m pip install 'cython<3'
        python -m pip install --no-build-isolation -r conans/requirements.txt -r conans/requirements_server.txt
        python -m pip install -r conans/requirements_dev.txt

  # ---- dask
  - match: {project: dask/dask}
    set:
      requirements: [continuous_integration/environment-3.10.yaml, continuous_integration/environment-3.9.yaml,
                     continuous_integration/environment-3.8.yaml, continuous_integration/travis/travis-37.yaml]
      history: true
      install: python -m pip install --no-deps -e .
      test: pytest -n0 -rA --color=no
  - match:
      project: dask/dask
      version: ["2.11", "2.12", "2.13", "2.14", "2.15", "2.16", "2.17", "2.18", "2.19", "2.21", "2.22", "2.23",
                "2.25", "2.26", "2.27", "2.28", "2.29", "2.30", "2020.12"]
    set: {python: "3.8"}
  - match:
      project: dask/dask
      version: ["2021.01", "2021.02", "2021.03", "2021.04", "2021.05", "2021.06", "2021.07", "2021.08", "2021.09",
                "2021.10", "2021.11", "2021.12", "2022.01", "2022.02", "2022.03", "2022.04", "2022.05"]
    set: {python: "3.9"}

  # ---- dvc
  - match: {project: iterative/dvc}
    set:
      conda: [cmake]
      tools: [gcc]
      pip: [gitpython, pytest<8]
      # Some commits pin a release of moto that was never published.
      setup: |
        [ ! -f setup.py ] || sed -Ei 's/(moto==[0-9.]+)\.dev[0-9]+/\1/' setup.py
      install: |
        python -m pip install 'cython<3' && python -m pip install --no-build-isolation pyyaml==5.4.1
        for file in tests/requirements.txt test-requirements.txt; do
          [ ! -f $file ] || python -m pip install -r $file
        done
        python -m pip install -e '.[tests,dev,all_remotes,all,testing]'
      test: pytest -rA
  - match:
      project: iterative/dvc
      version: ["0.1", "0.8", "0.9", "0.12", "0.13", "0.14", "0.15", "0.16", "0.17", "0.18", "0.19", "0.20", "0.21",
                "0.22", "0.23", "0.24", "0.27", "0.28", "0.29", "0.30", "0.31", "0.32", "0.33", "0.34", "0.35",
                "0.40", "0.41", "0.50", "0.51", "0.52", "0.53", "0.54", "0.55", "0.56", "0.57", "0.58", "0.59",
                "0.60", "0.61", "0.62", "0.63", "0.65", "0.66", "0.68", "0.69", "0.70", "0.71", "0.74", "0.75",
                "0.76", "0.77", "0.78", "0.80", "0.81", "0.82", "0.83", "0.84", "0.85", "0.86", "0.87", "0.88",
                "0.89", "0.90", "0.91", "0.92", "0.93"]
    set: {python: "3.8", pip+: [numpy<=1.20]}
  - match:
      project: iterative/dvc
      version: ["1.0", "1.1", "1.2", "1.3", "1.4", "1.5", "1.6", "1.7", "1.8", "1.9", "1.10", "1.11", "2.0", "2.1",
                "2.2", "2.3", "2.4", "2.5", "2.6", "2.7", "2.8", "2.9", "2.10", "2.11", "2.12", "2.13", "2.15",
                "2.17", "2.19", "2.20", "2.21", "2.22", "2.23", "2.24", "2.27", "2.28", "2.30", "2.33", "2.34",
                "2.35", "2.38", "2.41", "2.43", "2.44", "2.45", "2.46", "2.48", "2.50", "2.51", "2.52", "2.54",
                "2.55", "2.56", "2.57", "2.58", "3.0", "3.1", "3.2", "3.3"]
    set: {python: "3.9", pip+: [numpy<=1.20]}

  # ---- hydra
  - match: {project: facebookresearch/hydra}
    set:
      python: "3.8"
      conda: [openjdk=17]
      requirements: [requirements/dev.txt]
      includes: ["requirements/*.txt"]
      exclude: [isort] # it is named by a protocol that GitHub has turned off
      pip: [pip==24.0]
      test: pytest -rA --tb=long

  # ---- modin
  - match: {project: modin-project/modin}
    set:
      python: "3.9"
      conda: [libpq]
      tools: [gcc]
      requirements: [requirements-dev.txt, requirements.txt]
      history: true
  - match:
      project: modin-project/modin
      version: ["0.1", "0.2", "0.3", "0.4", "0.6", "0.8", "0.9", "0.10", "0.11", "0.12", "0.13", "0.14", "0.15",
                "0.16", "0.17", "0.18", "0.19"]
    set: {python: "3.8", pip+: [numpy==1.23.1, protobuf==3.20.1]}

  # ---- MONAI
  - match: {project: project-monai/monai}
    set:
      python: "3.8"
      tools: [gcc, g++]
      history: true
      setup: sed -i '\#^git+https://github.com/Project-MONAI/#d' requirements-dev.txt
      install: python -m pip install -r requirements-dev.txt && python setup.py develop
      test: pytest -rA

  # ---- moto
  - match: {project: getmoto/moto}
    set:
      python: "3.12"
      install: python -m pip install -e . && python -m pip install -r requirements-dev.txt

  # ---- mypy
  - match: {project: python/mypy}
    set:
      python: "3.12"
      install: python -m pip install -r test-requirements.txt && python -m pip install -e .
      test: pytest -n0 -rA -k
      select: listed-names
  - match:
      project: python/mypy
      version: ["1.0", "1.1", "1.2", "1.3", "1.4", "1.5", "1.6"]
    set: {python: "3.11"}
  - match:
      project: python/mypy
      version: ["0.940", "0.950", "0.960", "0.970", "0.980", "0.990"]
    set: {python: "3.10"}
  - match:
      project: python/mypy
      version: ["0.800", "0.810", "0.820", "0.910", "0.920"]
    set: {python: "3.9", pip+: [types-typing-extensions==3.7.3]}

  # ---- pandas
  - match: {project: pandas-dev/pandas}
    set:
      tools: [gcc, g++]
      requirements: [requirements-dev.txt]
      exclude: [pytest-qt]
      history: true
      install: python -m pip install --no-build-isolation -e .
      test: pytest -rA --tb=long
  - match:
      project: pandas-dev/pandas
      version: ["0.16", "0.17", "0.18", "0.19", "0.20", "0.21", "0.22", "0.23", "0.24", "0.25", "0.26", "1.0", "1.1",
                "1.2", "1.3", "1.4", "1.5", "2.0", "2.1"]
    set: {pip+: [numpy<2]}
  - match:
      project: pandas-dev/pandas
      version: ["0.16", "0.17", "0.18", "0.19", "0.20", "0.21", "0.22", "0.23", "0.24", "0.25", "0.26", "1.0", "1.1",
                "1.2", "1.3", "1.4", "1.5", "2.0"]
    set: {python: "3.8"}

  # ---- pydantic
  - match: {project: pydantic/pydantic}
    set:
      python: "3.8"
      pip: [cloudpickle, dirty-equals, email-validator, eval-type-backport, faker, hypothesis, mypy, pytest<8,
            pytest-benchmark, pytest-examples, pytest-mock, python-dotenv, pytz]
      test: pytest -rA --tb=short -vv -o console_output_style=classic --no-header
      parser: pydantic
  - match:
      project: pydantic/pydantic
      version: ["0.2", "0.4", "0.6", "0.9", "0.10", "0.11", "0.13", "0.14", "0.15", "0.17", "0.18", "0.20", "0.24",
                "0.27", "0.29", "0.32", "0.41", "0.151", "0.201", "1.01", "1.4", "1.5", "1.6", "1.7", "1.8", "1.9",
                "1.10", "1.31", "1.41", "1.51", "1.71"]
    set:
      python: "3.7"
      pip: [email-validator, hypothesis, mypy, pytest, pytest-mock, python-dotenv]
