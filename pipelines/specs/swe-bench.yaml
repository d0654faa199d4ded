# How to build and test each repository and version of SWE-bench.
#
# Every entry that matches a row applies, from top to bottom. `key+` appends to a list. A row needs an
# entry that names its version. `match` takes any column, so `instance_id` gives one row its own values.
# The versions are those of the SWE-bench authors' environments.

defaults:
  python: "3.9"
  conda: []           # programs and libraries from conda-forge
  requirements: []    # files, read at the row's environment_setup_commit
  includes: []        # patterns for the files that those include
  exclude: []         # packages to leave out of those files
  pip: []             # installed after those files
  env: {}             # for installs, tests and sandboxes
  history: false      # true where the project asks git for its version whenever it is imported
  install: python -m pip install -e .
  test: pytest -rA
  select: patch-files
  parser: pytest
  # `setup`, a script that edits the checkout before `install`, has no default.

entries:
  # ---- astropy
  - match: {repo: astropy/astropy}
    set:
      parser: astropy
      env: {CFLAGS: -Wno-error=incompatible-pointer-types}
  - match: {repo: astropy/astropy, version: "1.3"}
    set:
      python: "3.6"
      pip: [attrs==17.3.0, cython==0.27.3, execnet==1.5.0, hypothesis==3.44.2, jinja2==2.10, markupsafe==1.1.1,
            numpy==1.16.0, packaging==16.8, pluggy==0.6.0, psutil==5.4.2, pytest==3.3.1, pytest-arraydiff==0.1,
            pytest-astropy==0.2.1, pytest-doctestplus==0.1.2, pytest-mock==1.6.3, pytest-openfiles==0.2.0,
            pytest-remotedata==0.2.0, pyyaml==3.12, setuptools==38.2.4]
      test: pytest -rA -vv -o console_output_style=classic --tb=no
  - match: {repo: astropy/astropy, version: ["3.1", "4.3", "5.0", "5.1", "5.2"]}
    set:
      pip: [attrs==23.1.0, cython==0.29.36, extension-helpers, hypothesis==6.82.6, jinja2, numpy==1.25.2,
            packaging==23.1, pluggy==1.3.0, psutil==5.9.5, pyerfa==2.0.0.3, pytest==7.4.0, pytest-arraydiff==0.5.0,
            pytest-astropy==0.10.0, pytest-astropy-header==0.2.2, pytest-cov==4.1.0, pytest-doctestplus==1.0.0,
            pytest-filter-subpackage==0.1.2, pytest-mock==3.11.1, pytest-openfiles==0.5.0, pytest-remotedata==0.4.0,
            pytest-xdist==3.3.1, pyyaml==6.0.1, setuptools==68.0.0, setuptools-scm==7.1.0]
      install: python -m pip install --no-use-pep517 --no-build-isolation -e .

  # ---- django
  - match: {repo: django/django}
    set:
      requirements: [tests/requirements/py3.txt]
      includes: ["tests/requirements/*.txt"]
      exclude: [pylibmc] # it needs libmemcached to build, and its tests a memcached server
      test: ./tests/runtests.py --verbosity 2 --settings=test_sqlite --parallel 1
      select: patch-modules
      parser: django
  - match: {repo: django/django, version: ["1.11", "2.2"]}
    set:
      python: "3.5"
      conda: [sqlite<3.26] # later ones rename tables in a way that breaks these versions' migrations
  - match: {repo: django/django, version: ["3.0", "3.1", "3.2"]}
    set: {python: "3.6"}
  - match: {repo: django/django, version: "4.0"}
    set: {python: "3.8"}
  - match: {repo: django/django, version: ["4.1", "4.2"]}
  - match: {repo: django/django, version: "5.0"}
    set: {python: "3.11"}

  # ---- flask
  - match: {repo: pallets/flask, version: "2.3"}
    set:
      python: "3.11"
      requirements: [requirements/tests.txt]
      pip: [click==8.1.3, itsdangerous==2.1.2, jinja2==3.1.2, markupsafe==2.1.1, setuptools==70.0.0, werkzeug==2.3.7]
      parser: flask

  # ---- matplotlib
  - match: {repo: matplotlib/matplotlib}
    set:
      parser: matplotlib
      conda: [freetype, qhull, libpng, pkg-config]
      # It would download these two libraries while it builds.
      setup: |
        printf '[libs]\nsystem_freetype = True\nsystem_qhull = True\n' | tee setup.cfg.new > mplsetup.cfg
        if [ -f setup.cfg ]; then rm setup.cfg.new; else mv setup.cfg.new setup.cfg; fi
      env:
        PKG_CONFIG_PATH: /opt/prebake/python/lib/pkgconfig
        CPATH: /opt/prebake/python/include
      install: python -m pip install --no-use-pep517 --no-build-isolation -e .
  - match: {repo: matplotlib/matplotlib, version: ["3.0", "3.1", "3.4"]}
    set:
      python: "3.8"
      history: true
      pip: [certifi, cycler, ipython, kiwisolver, numpy, pillow, pyparsing, pytest, python-dateutil, setuptools-scm,
            setuptools-scm-git-archive]
  - match: {repo: matplotlib/matplotlib, version: "3.0"}
    set: {python: "3.7"}
  - match: {repo: matplotlib/matplotlib, version: ["3.5", "3.6", "3.7"]}
    set:
      python: "3.11"
      pip: [certifi, contourpy==1.1.0, cycler==0.11.0, fonttools==4.42.1, ipython, kiwisolver==1.4.5, numpy==1.25.2,
            packaging==23.1, pandas, pikepdf, pillow==10.0.0, pybind11, pyparsing==3.0.9, pytest,
            python-dateutil==2.8.2, setuptools==68.1.2, setuptools-scm==7.1.0, setuptools-scm-git-archive,
            typing-extensions==4.7.1, xarray]

  # ---- pylint
  - match: {repo: pylint-dev/pylint}
    set:
      requirements: [requirements_test_min.txt]
      pip: [pytest-xdist, pytest-timeout]
      parser: pylint
  - match: {repo: pylint-dev/pylint, version: "2.9"}
    set:
      pip+: [appdirs, astroid==2.6.5, isort==5.9.2, mccabe==0.6.1, toml]
  - match: {repo: pylint-dev/pylint, version: "2.10"}
    set:
      # The fix of pylint-4661 makes appdirs a dependency, when there is no network to get it from.
      pip+: [appdirs, isort==5.9.3, mccabe==0.6.1, platformdirs, toml]
  - match: {repo: pylint-dev/pylint, version: ["2.14", "2.15"]}
    set:
      pip+: [dill, isort==5.10.1, mccabe, platformdirs, py, pytest==7.4.4, tomli, tomlkit]
  - match: {repo: pylint-dev/pylint, version: "3.0"}
    set:
      pip+: [astroid==3.0.0a6, dill, isort==5.13.2, mccabe, platformdirs, pytest==7.4.4, setuptools==75.1.0, tomli, tomlkit]

  # ---- pytest
  - match: {repo: pytest-dev/pytest}
    set:
      pip: [attrs==23.1.0, packaging==23.1, py==1.11.0, setuptools==68.0.0, setuptools-scm==7.1.0]
  - match: {repo: pytest-dev/pytest, version: ["4.5", "4.6", "5.0", "5.1", "5.2", "5.4"]}
    set:
      pip+: [atomicwrites==1.4.1, importlib-metadata, more-itertools==10.1.0, six==1.16.0, wcwidth==0.2.6]
  - match: {repo: pytest-dev/pytest, version: "4.5"}
    set:
      pip+: [pluggy==0.11.0]
  - match: {repo: pytest-dev/pytest, version: ["4.6", "5.0", "5.1", "5.2", "5.4", "6.0", "6.2", "6.3", "7.2"]}
    set:
      pip+: [pluggy==0.13.1]
  - match: {repo: pytest-dev/pytest, version: ["6.0", "6.2", "6.3", "7.2"]}
    set:
      pip+: [exceptiongroup, iniconfig==2.0.0, more-itertools==10.1.0, toml==0.10.2, tomli==2.0.1]
  - match: {repo: pytest-dev/pytest, version: "6.3"}
    set:
      setup: sed -i 's/>=>=/>=/' setup.cfg # a typing error that setuptools no longer lets pass

  # ---- requests
  - match: {repo: psf/requests, version: ["1.1", "2.0", "2.3", "2.4", "2.9", "2.26", "2.27"]}
    set:
      pip: [pytest==7.4.4]
      install: python -m pip install .
      parser: requests

  # ---- scikit-learn
  - match: {repo: scikit-learn/scikit-learn}
    set:
      install: python -m pip install --no-use-pep517 --no-build-isolation -e .
      parser: scikit
  - match: {repo: scikit-learn/scikit-learn, version: ["0.20", "0.21", "0.22"]}
    set:
      python: "3.6"
      pip: [cython==0.29.24, joblib==1.1.1, matplotlib==3.3.4, numpy==1.19.2, pandas==1.1.5, pytest==6.2.4,
            scipy==1.5.2, setuptools==58.0.4]
  - match: {repo: scikit-learn/scikit-learn, version: "1.3"}
    set:
      pip: [cython==3.0.7, joblib==1.4.2, matplotlib==3.9.2, numpy==1.26.4, pandas==2.2.3, pytest==7.4.4,
            scipy==1.13.0, threadpoolctl==3.5.0]

  # ---- seaborn
  - match: {repo: mwaskom/seaborn, version: "0.12"}
    set:
      pip: [contourpy==1.1.0, cycler==0.11.0, flit-core==3.9.0, fonttools==4.42.1, kiwisolver==1.4.5, matplotlib==3.7.2,
            numpy==1.25.2, packaging==23.1, pandas==2.0.0, pillow==10.0.0, pyparsing==3.0.9, pytest==8.3.3, pytest-cov,
            pytest-xdist, scipy==1.11.2]
      test: pytest --no-header -rA
      parser: seaborn

  # ---- sphinx
  - match: {repo: sphinx-doc/sphinx}
    set:
      pip: [babel, cython, html5lib, imagesize, importlib-metadata, pygments, pytest==8.3.3, pytest-cov, requests,
            snowballstemmer, sphinxcontrib-jsmath, tox==4.16.0, tox-current-env==0.0.11]
      # Tox runs Python through a link outside the venv, and would not find the venv's packages.
      env: {PYTHONUSERBASE: /opt/prebake/venv}
      setup: sed -i 's/pytest/pytest -rA/' tox.ini
      install: python -m pip install -e '.[test]'
      test: tox --current-env -epy39 -v --
      parser: sphinx
  - match:
      repo: sphinx-doc/sphinx
      version: ["3.0", "3.1", "3.2", "3.3", "3.4", "3.5", "4.0", "4.1", "4.2", "4.3"]
    set:
      # Later releases of these need a later sphinx.
      pip+: [alabaster==0.7.11, jinja2==2.11.3, markupsafe==2.0.1, sphinxcontrib-applehelp==1.0.4,
             sphinxcontrib-devhelp==1.0.2, sphinxcontrib-htmlhelp==2.0.1, sphinxcontrib-qthelp==1.0.3,
             sphinxcontrib-serializinghtml==1.1.5]
  - match: {repo: sphinx-doc/sphinx, version: ["3.0", "3.1", "3.2", "3.3", "3.4"]}
    set:
      pip+: [docutils==0.21.2, typed-ast]
  - match: {repo: sphinx-doc/sphinx, version: ["4.1", "4.2", "4.3"]}
    set:
      pip+: [docutils==0.17.1]
  - match: {repo: sphinx-doc/sphinx, version: ["5.0", "5.1", "5.2", "7.1", "7.2"]}
    set:
      pip+: [alabaster==0.7.16, flit-core, jinja2==3.1.4, sphinxcontrib-applehelp, sphinxcontrib-devhelp,
             sphinxcontrib-htmlhelp, sphinxcontrib-qthelp, sphinxcontrib-serializinghtml]
  - match: {repo: sphinx-doc/sphinx, version: "7.2"}
    set: {conda: [graphviz]}

  # ---- sympy
  - match:
      repo: sympy/sympy
      version: ["1.0", "1.1", "1.2", "1.4", "1.5", "1.6", "1.7", "1.8", "1.9", "1.10", "1.11", "1.12"]
    set:
      pip: [flake8==7.1.1, flake8-comprehensions==3.15.0, mpmath==1.3.0]
      test: PYTHONWARNINGS=ignore::UserWarning,ignore::SyntaxWarning bin/test -C --verbose
      parser: sympy

  # ---- xarray
  - match: {repo: pydata/xarray, version: ["0.12", "2022.03", "2022.06", "2022.09"]}
    set:
      python: "3.10"
      pip: [bottleneck==1.4.0, cftime==1.6.4, dask==2022.8.1, h5netcdf==1.4.0, h5py==3.11.0, hypothesis==6.114.0,
            lxml==5.3.0, matplotlib==3.9.2, nc-time-axis==1.4.1, netcdf4==1.7.1, numba==0.60.0, numbagg==0.8.2,
            numexpr==2.10.0, numpy==1.23.0, packaging==23.1, pandas==1.5.3, pint==0.24.3, flexparser==0.3.1,
            pytest==7.4.0, pytest-env, pytest-xdist, scipy==1.11.1, seaborn==0.13.2, setuptools==68.0.0,
            setuptools-scm==7.1.0, setuptools-scm-git-archive, sparse==0.15.4, toolz==1.0.0]
      parser: xarray
  - match: {repo: pydata/xarray, version: "0.12"}
    set: {history: true}
  - match: {repo: pydata/xarray, version: ["2022.03", "2022.06", "2022.09"]}
    set:
      pip+: [flox==0.9.12]
