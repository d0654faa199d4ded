# How to build and test each repository of SWE-Gym, by its name in lower case. docs/swe.md describes the keys.
# The specs follow SWE-Gym's own harness, SWE-Bench-Fork. docs/swe-gym.md lists where they differ from it.
#
# In `exclude`, `git` stands for each line that starts with `git+` and gives no package name.
#
# s3fs accepts only a few releases of botocore. Beside the newest boto3, the resolver goes back many years for a release
# of s3fs that fits. So s3fs is left out of the requirement files, and installed afterwards with a boto3 that fits.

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
  has_run: false # the last entries set this to true

entries:
  # ---- bokeh
  - match: {project: bokeh/bokeh}
    set:
      conda: [nodejs=20, graphviz]
      tools: [gcc]
      requirements: [conda/environment-test-3.10.yml, environment.yml]
      # Only an example uses OpenCV. The others are not Python packages.
      exclude: [opencv, firefox, geckodriver, git, nodejs, yaml]
      # PyGraphviz has no wheel, so it is built against conda's Graphviz.
      env: {CPATH: /opt/prebake/python/include, LIBRARY_PATH: /opt/prebake/python/lib}
      pip: [bokeh-sampledata]
      history: true
      setup: cd bokehjs && npm ci
      install: BOKEHJS_ACTION=build python -m pip install -e .
  - match: {project: bokeh/bokeh, version: {to: "3.3"}}
    set: {conda: [nodejs=18, graphviz]}
  - match: {project: bokeh/bokeh, version: {to: "2"}}
    set:
      python: "3.8"
      pip: [jinja2<3.1, setuptools<66]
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
      conda: [graphviz]
      requirements: [continuous_integration/environment-3.10.yaml, continuous_integration/environment-3.9.yaml,
                     continuous_integration/environment-3.8.yaml, continuous_integration/travis/travis-37.yaml]
      # In conda, `blosc` and `tiledb` are C libraries. PySpark needs Java, and bcolz has no wheel.
      exclude: [git, bcolz, blosc, pyspark, python-cityhash, s3fs, tiledb, tiledb-py]
      pip: [boto3==1.35.36, s3fs, cityhash, tiledb, numpy<2]
      history: true
      install: python -m pip install --no-deps -e .
      test: pytest -n0 -rA --color=no
  - match: {project: dask/dask, version: {to: "2022.3"}}
    set: {python: "3.9", exclude+: [moto], pip+: [moto]} # in the file, moto would resolve to a release of 2018
  - match: {project: dask/dask, version: {to: "2021.2"}}
    set: {python: "3.8"}

  # ---- dvc
  - match: {project: iterative/dvc}
    set:
      conda: [cmake]
      tools: [gcc]
      pip: [gitpython, mock-ssh-server, cython<3]
      # Some commits pin releases that were never published, that have no wheel, or that conflict.
      setup: |
        [ ! -f setup.py ] || sed -Ei -e 's/(moto==[0-9.]+)\.dev[0-9]+/\1/' -e 's/pyarrow==0.15.1/pyarrow==0.16/' \
          -e 's/boto3==1.9.115/boto3==1.9.201/' setup.py
        python -m pip install --no-build-isolation pyyaml==5.4.1
        for file in tests/requirements.txt test-requirements.txt; do
          [ ! -f $file ] || python -m pip install -r $file || true
        done
      install: python -m pip install -e '.[tests,dev,all_remotes,all,testing]'
      test: pytest -rA
  - match: {project: iterative/dvc, version: {to: "3.3"}}
    set:
      python: "3.9"
      # The pins come last, so that they overrule the project's own. Pytest 8 breaks pytest-lazy-fixture.
      install: |
        python -m pip install -e '.[tests,dev,all_remotes,all,testing]'
        python -m pip install 'numpy<=1.20' 'pytest<8'
  - match: {project: iterative/dvc, version: {to: "0"}}
    set: {python: "3.8"}

  # ---- hydra
  - match: {project: facebookresearch/hydra}
    set:
      python: "3.8"
      conda: [openjdk=17]
      requirements: [requirements/dev.txt]
      includes: ["requirements/*.txt"]
      # isort is named by a protocol that GitHub has turned off. pytest-snail crashes pytest after the last test.
      exclude: [isort, pytest-snail]
      pip: [pip==24.0]
      test: pytest -rA --tb=long

  # ---- modin
  - match: {project: modin-project/modin}
    set:
      python: "3.9"
      tools: [gcc]
      requirements: [requirements-dev.txt, requirements.txt]
      exclude: [git, psycopg2, s3fs]
      # The wheels of pandas before 2.2 and of PyTables for this Python do not load with NumPy 2.
      pip: [boto3==1.35.36, s3fs, psycopg2-binary, numpy<2]
      history: true
  - match: {project: modin-project/modin, version: {to: "0.19"}}
    set:
      python: "3.8"
      exclude+: [connectorx] # no release that modin accepts runs on this Python
      pip: [boto3==1.35.36, s3fs, psycopg2-binary, numpy==1.23.1, protobuf==3.20.1]

  # ---- MONAI
  - match: {project: project-monai/monai}
    set:
      python: "3.8"
      tools: [gcc, g++]
      requirements: [requirements-dev.txt, requirements.txt]
      includes: [requirements-min.txt]
      # All releases of types-pkg-resources are yanked, so only an exact version installs. No test uses pytype.
      exclude: [git, metricsreloaded, pytype, types-pkg-resources]
      pip: [types-pkg-resources==0.1.3, pytest]
      history: true
      install: python setup.py develop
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
  - match: {project: python/mypy, version: {to: "1.6"}}
    set: {python: "3.11"}
  - match: {project: python/mypy, version: {to: "0"}}
    set: {python: "3.10"}
  - match: {project: python/mypy, version: {to: "0.930"}}
    set: {python: "3.9", pip+: [types-typing-extensions==3.7.3]}

  # ---- pandas
  - match: {project: pandas-dev/pandas}
    set:
      tools: [gcc, g++]
      requirements: [requirements-dev.txt]
      exclude: [git, pytest-qt]
      history: true
      env: {CFLAGS: -O0 -g0, CXXFLAGS: -O0 -g0}
      # With Meson, each import runs ninja. Stored files are older than the host's headers, so ninja would compile all
      # of pandas again in each sandbox. The script puts `true` in its place.
      install: |
        python -m pip install --no-build-isolation -e .
        find "$VIRTUAL_ENV"/lib/*/site-packages -maxdepth 1 -name '_*_editable_loader.py' \
          -exec sed -Ei "s|\['[^']*ninja'|['true'|" {} +
      test: pytest -rA --tb=long
  - match: {project: pandas-dev/pandas, version: {to: "2.1"}}
    set: {pip+: [numpy<2]}
  - match: {project: pandas-dev/pandas, version: {to: "2.0"}}
    set: {python: "3.8"}

  # ---- pydantic
  - match: {project: pydantic/pydantic}
    set:
      python: "3.8"
      pip: [tomli]
      # The lock is read for its pins. A package that it takes from git comes from the index, if that has its version.
      setup: |
        if [ -f pdm.lock ]; then
          python - <<'END'
        import os, tomli
        for package in tomli.load(open("pdm.lock", "rb"))["package"]:
            with open(os.environ["TMPDIR"] + ("/from-git" if "git" in package else "/pins"), "a") as file:
                print(f"{package['name']}=={package['version']}", file=file)
        END
          python -m pip install --no-deps -r "$TMPDIR/pins"
          for pin in $(grep -s ^pydantic "$TMPDIR/from-git"); do python -m pip install --no-deps "$pin" || true; done
        else
          for file in requirements.txt requirements/{pyproject-all,testing*}.txt tests/requirements{,-testing}.txt; do
            [ ! -f $file ] || python -m pip install -r $file
          done
        fi
      install: SKIP_CYTHON=1 python -m pip install -e .
      test: pytest -rA --tb=short -vv -o console_output_style=classic --no-header
      parser: pydantic
  - match: {project: pydantic/pydantic, version: {to: "1"}}
    set: {python: "3.7"}

  # ---- The versions of which a row has passed. docs/measurements.md has the results.
  - match: {project: bokeh/bokeh, version: "3.4"}
    set: {has_run: true}
  - match: {project: conan-io/conan, version: "1.48"}
    set: {has_run: true}
  - match: {project: dask/dask, version: "2022.8"}
    set: {has_run: true}
  - match: {project: iterative/dvc, version: "2.8"}
    set: {has_run: true}
  - match: {project: facebookresearch/hydra, version: "1.1"}
    set: {has_run: true}
  - match: {project: project-monai/monai, version: "1.2"}
    set: {has_run: true}
  - match: {project: modin-project/modin, version: "0.23"}
    set: {has_run: true}
  - match: {project: getmoto/moto, version: ["3.1", "4.1", "4.2", "5.0"]}
    set: {has_run: true}
  - match: {project: python/mypy, version: "1.10"}
    set: {has_run: true}
  - match: {project: pydantic/pydantic, version: "2.6"}
    set: {has_run: true}
