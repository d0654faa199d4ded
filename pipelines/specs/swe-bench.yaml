# How to build and test each repository and version of SWE-bench. docs/swe.md describes the keys.
#
# Every entry that matches a row applies, from top to bottom. `key+` appends to a list. A row needs an
# entry that names its version, in a list or in a range that includes both ends. `match` takes any column,
# so `instance_id` gives one row its own values.
# The versions are those of the SWE-bench authors' environments.

defaults:
  python: "3.9"
  conda: []
  tools: []
  requirements: []
  includes: []
  exclude: []
  pip: []
  env: {}
  history: false
  install: python -m pip install -e .
  test: pytest -rA
  select: patch-files
  parser: pytest
  has_run: false # the last entries set this to true

entries:
  # ---- astropy
  - match: {repo: astropy/astropy}
    set:
      parser: astropy
      tools: [gcc]
      env: {CFLAGS: -g0 -Wno-error=incompatible-pointer-types}
      install: python setup.py develop --no-deps
  - match: {repo: astropy/astropy, version: {from: "0.1", to: "1.3"}}
    set:
      python: "3.6"
      pip: [attrs==17.3.0, cython==0.27.3, execnet==1.5.0, hypothesis==3.44.2, jinja2==2.10, markupsafe==1.1.1,
            numpy==1.16.0, packaging==16.8, pluggy==0.6.0, psutil==5.4.2, pytest==3.3.1, pytest-arraydiff==0.1,
            pytest-astropy==0.2.1, pytest-doctestplus==0.1.2, pytest-mock==1.6.3, pytest-openfiles==0.2.0,
            pytest-remotedata==0.2.0, pyyaml==3.12, setuptools==38.2.4]
      test: pytest -rA -vv -o console_output_style=classic --tb=no
  - match: {repo: astropy/astropy, version: {from: "3.0", to: "5.3"}}
    set:
      pip: [attrs==23.1.0, cython==0.29.36, extension-helpers, hypothesis==6.82.6, jinja2, numpy==1.25.2,
            packaging==23.1, pluggy==1.3.0, psutil==5.9.5, pyerfa==2.0.0.3, pytest-arraydiff==0.5.0,
            pytest-astropy==0.10.0, pytest-astropy-header==0.2.2, pytest-cov==4.1.0, pytest-doctestplus==1.0.0,
            pytest-filter-subpackage==0.1.2, pytest-mock==3.11.1, pytest-openfiles==0.5.0, pytest-remotedata==0.4.0,
            pytest-xdist==3.3.1, pyyaml==6.0.1, setuptools-scm==7.1.0]
  - match: {repo: astropy/astropy, version: ["3.0", "3.1", "3.2"]}
    set:
      # Warnings are errors here, and later releases of these warn of `setup` methods and of distutils.
      pip+: [matplotlib==3.9.2, pytest==7.1.3, setuptools==58.0.4]
  - match: {repo: astropy/astropy, version: {from: "4.1", to: "5.3"}}
    set:
      pip+: [pytest==7.4.0, setuptools==68.0.0]
  - match: {repo: astropy/astropy, version: "v5.3"}
    set: {python: "3.10"}

  # ---- astroid
  - match: {repo: pylint-dev/astroid, version: {from: "2.5", to: "3.0"}}
    set: {pip: [pytest], parser: astroid}

  # ---- django
  - match: {repo: django/django}
    set:
      requirements: [tests/requirements/py3.txt]
      includes: ["tests/requirements/*.txt"]
      exclude: [pylibmc] # it needs libmemcached to build, and its tests a memcached server
      test: ./tests/runtests.py --verbosity 2 --settings=test_sqlite --parallel 1
      select: patch-modules
      parser: django
      tools: [gcc]
  - match: {repo: django/django, version: {from: "1.4", to: "2.2"}}
    set:
      python: "3.5"
      conda: [sqlite<3.26] # later ones rename tables in a way that breaks these versions' migrations
  - match: {repo: django/django, version: ["1.4", "1.5", "1.6"]}
    set: {requirements: []}
  - match: {repo: django/django, version: {from: "1.4", to: "1.9"}}
    set: {test: ./tests/runtests.py --verbosity 2 --settings=test_sqlite}
  - match: {repo: django/django, version: ["3.0", "3.1", "3.2"]}
    set: {python: "3.6"}
  - match: {repo: django/django, version: "4.0"}
    set: {python: "3.8"}
  - match: {repo: django/django, version: ["4.1", "4.2"]} # these need nothing more
  - match: {repo: django/django, version: ["5.0", "5.1", "5.2"]}
    set: {python: "3.11"}

  # ---- flask
  - match: {repo: pallets/flask}
    set:
      requirements: [requirements/tests.txt]
      pip: [setuptools==70.0.0, werkzeug==2.3.7, itsdangerous==2.1.2]
      parser: flask
  - match: {repo: pallets/flask, version: "2.0"}
    set:
      pip+: [click==8.0.1, jinja2==3.0.1, markupsafe==2.1.3]
  - match: {repo: pallets/flask, version: {from: "2.1", to: "3.1"}}
    set:
      python: "3.11"
      pip+: [click==8.1.3, jinja2==3.1.2, markupsafe==2.1.1]
  - match: {repo: pallets/flask, version: "2.1"}
    set: {python: "3.10"}

  # ---- marshmallow
  - match: {repo: marshmallow-code/marshmallow, version: {from: "2.18", to: "3.19"}}
    set: {pip: [pytest, python-dateutil, pytz, simplejson], parser: marshmallow}

  # ---- matplotlib
  - match: {repo: matplotlib/matplotlib}
    set:
      parser: matplotlib
      tools: [gcc, g++]
      # Its reference images were drawn with this freetype. Ghostscript turns PDFs into images to compare.
      conda: [freetype=2.6.1, qhull=2020.2, libpng, pkg-config, ghostscript]
      # It would download two of these libraries while it builds. Link-time optimisation defeats the compiler cache.
      setup: |
        file=setup.cfg; [ ! -f mplsetup.cfg.template ] || file=mplsetup.cfg
        printf '[libs]\nsystem_freetype = True\nsystem_qhull = True\nenable_lto = False\n' > $file
      env:
        PKG_CONFIG_PATH: /opt/prebake/python/lib/pkgconfig
        CPATH: /opt/prebake/python/include
        CFLAGS: -g0
      install: python setup.py develop --no-deps
  - match: {repo: matplotlib/matplotlib, version: {from: "1.0", to: "2.2"}}
    set:
      python: "3.5"
      pip: [cycler, kiwisolver, nose, numpy, pyparsing, pytest, python-dateutil, pytz, six]
  - match: {repo: matplotlib/matplotlib, version: {from: "3.0", to: "3.4"}}
    set:
      python: "3.8"
      pip: [certifi, cycler, ipython, kiwisolver, numpy, pillow, pytest, python-dateutil]
  - match: {repo: matplotlib/matplotlib, version: ["3.0", "3.1", "3.2"]}
    set:
      pip+: [pyparsing]
      # With this folder there, it does not download the scripts of its browser backend.
      install: mkdir -p lib/matplotlib/backends/web_backend/jquery-ui-1.12.1 && python setup.py develop --no-deps
  - match: {repo: matplotlib/matplotlib, version: "3.0"}
    set: {python: "3.7"}
  - match: {repo: matplotlib/matplotlib, version: ["3.3", "3.4"]}
    set:
      pip+: [fonttools, pandas==2.0.3, pikepdf, pyparsing==2.4.7, setuptools-scm==7.1.0, setuptools-scm-git-archive]
  - match: {instance_id: matplotlib__matplotlib-20488}
    set: {service: !file sites_service.py}
  - match: {repo: matplotlib/matplotlib, version: {from: "3.5", to: "3.9"}}
    set:
      python: "3.11"
      pip: [certifi, contourpy==1.1.0, cycler==0.11.0, fonttools==4.42.1, ipython, kiwisolver==1.4.5, numpy==1.25.2,
            packaging==23.1, pandas, pikepdf, pillow==10.0.0, pybind11, pyparsing==3.0.9, pytest,
            python-dateutil==2.8.2, setuptools==68.1.2, setuptools-scm==7.1.0, setuptools-scm-git-archive,
            typing-extensions==4.7.1, xarray]
  - match: {instance_id: [matplotlib__matplotlib-23476, matplotlib__matplotlib-25960]}
    set: {conda+: [cairo], pip+: [cairocffi]}
  - match: {repo: matplotlib/matplotlib, version: ["3.8", "3.9"]}
    set:
      pip+: [meson-python==0.16.0, ninja]
      install: |
        if [ -f meson.build ]; then
          python -m pip install --no-build-isolation -e . -Csetup-args=-Dsystem-{freetype,qhull}=true
        else
          python setup.py develop --no-deps
        fi

  # ---- pvlib
  - match: {repo: pvlib/pvlib-python, version: {from: "0.1", to: "0.9"}}
    set:
      pip: [matplotlib, numpy<2, pandas, pytest, scipy]
      install: python -m pip install -e '.[all]'
      parser: pvlib

  # ---- pydicom
  - match: {repo: pydicom/pydicom}
    set: {pip: [numpy<2, pytest<8], parser: pydicom} # pytest 8 does not call methods that are named `setup`
  - match: {repo: pydicom/pydicom, version: {from: "2.0", to: "3.0"}}
    set:
      pip+: [pydicom-data==1.0.0] # without it, the tests download their sample files
  - match: {repo: pydicom/pydicom, version: {from: "1.0", to: "1.3"}}
    set: {python: "3.6"}
  - match: {repo: pydicom/pydicom, version: ["1.4", "2.0"]}
    set: {python: "3.8", pip+: [numpy<1.24]} # later releases lack `numpy.float`
  - match: {repo: pydicom/pydicom, version: ["2.1", "2.2"]} # these need nothing more
  - match: {repo: pydicom/pydicom, version: "2.3"}
    set: {python: "3.10"}
  - match: {repo: pydicom/pydicom, version: ["2.4", "3.0"]}
    set: {python: "3.11"}

  # ---- pylint
  - match: {repo: pylint-dev/pylint}
    set:
      requirements: [requirements_test_min.txt]
      pip: [pytest-xdist, pytest-timeout]
      parser: pylint
  - match: {repo: pylint-dev/pylint, version: "2.8"}
    set:
      conda: [enchant, hunspell-en]
      pip+: [pyenchant==3.2]
  - match: {repo: pylint-dev/pylint, version: "2.9"}
    set:
      pip+: [appdirs, astroid==2.6.5, isort==5.9.2, mccabe==0.6.1, toml]
  - match: {repo: pylint-dev/pylint, version: ["2.10", "2.11"]}
    set:
      # The fix of pylint-4661 makes appdirs a dependency, when there is no network to get it from.
      pip+: [appdirs, isort==5.9.3, mccabe==0.6.1, platformdirs, toml]
  - match: {repo: pylint-dev/pylint, version: {from: "2.13", to: "2.17"}}
    set:
      pip+: [dill, isort==5.10.1, mccabe, platformdirs, py, pytest==7.4.4, tomli, tomlkit]
  - match: {repo: pylint-dev/pylint, version: {from: "3.0", to: "4.0"}}
    set:
      pip+: [astroid==3.0.0a6, dill, isort==5.13.2, mccabe, platformdirs, pytest==7.4.4, setuptools==75.1.0, tomli, tomlkit]

  # ---- pytest
  - match: {repo: pytest-dev/pytest}
    set:
      pip: [attrs==23.1.0, packaging==23.1, py==1.11.0, setuptools==68.0.0, setuptools-scm==7.1.0]
  - match: {repo: pytest-dev/pytest, version: {from: "4.4", to: "5.4"}}
    set:
      pip+: [atomicwrites==1.4.1, importlib-metadata, more-itertools==10.1.0, six==1.16.0, wcwidth==0.2.6]
  - match: {repo: pytest-dev/pytest, version: "4.5"}
    set:
      pip+: [pluggy==0.11.0]
  - match:
      repo: pytest-dev/pytest
      version: ["4.4", "4.6", "5.0", "5.1", "5.2", "5.3", "5.4", "6.0", "6.2", "6.3", "7.0", "7.1", "7.2"]
    set:
      pip+: [pluggy==0.13.1]
  - match: {repo: pytest-dev/pytest, version: {from: "6.0", to: "7.2"}}
    set:
      pip+: [exceptiongroup, iniconfig==2.0.0, more-itertools==10.1.0, toml==0.10.2, tomli==2.0.1]
  - match: {repo: pytest-dev/pytest, version: {from: "7.4", to: "8.4"}}
    set:
      pip+: [exceptiongroup==1.1.3, iniconfig==2.0.0, pluggy==1.3.0, tomli==2.0.1]
  - match: {repo: pytest-dev/pytest, version: "6.3"}
    set:
      setup: sed -i 's/>=>=/>=/' setup.cfg # a typing error that setuptools no longer lets pass

  # ---- pyvista
  - match: {repo: pyvista/pyvista}
    set: {pip: [pytest], parser: pyvista}
  - match: {repo: pyvista/pyvista, version: {from: "0.20", to: "0.23"}} # these need nothing more
  - match: {repo: pyvista/pyvista, version: {from: "0.24", to: "0.43"}}
    set:
      conda: [ffmpeg, libgl, xorg-libsm, xorg-libxext, xorg-libxrender]
      env: {LD_LIBRARY_PATH: /opt/prebake/python/lib}
      requirements: [requirements_test.txt, requirements.txt]
      includes: ["requirements*.txt"]

  # ---- requests
  - match: {repo: psf/requests, version: {from: "0.7", to: "3.0"}}
    set:
      pip: [pytest==7.4.4]
      install: python -m pip install .
      service: !file requests_service.py
      parser: requests
  - match: {repo: psf/requests, version: {from: "0.7", to: "2.8"}}
    set:
      pip+: [flask==2.2.5, gunicorn==23.0.0, httpbin==0.10.2, werkzeug==2.2.3]
      # Some tests trust only the bundle that requests carries, so the service's certificate goes in there.
      # Conda's openssl looks for its default settings where it was first installed, so it gets a file of its own.
      setup: |
        pem=$VIRTUAL_ENV/httpbin.pem
        printf '[req]\ndistinguished_name = req\n' > "$TMPDIR/openssl.cnf"
        openssl req -config "$TMPDIR/openssl.cnf" -x509 -newkey rsa:2048 -nodes -days 36500 -subj /CN=httpbin.org \
          -addext basicConstraints=critical,CA:true -addext subjectAltName=DNS:httpbin.org \
          -keyout "$pem" -out "$TMPDIR/certificate"
        cat "$TMPDIR/certificate" >> "$pem"
        if [ -f requests/cacert.pem ]; then { echo; cat "$TMPDIR/certificate"; } >> requests/cacert.pem; fi
      # Some commits depend on certifi, and trust its bundle instead.
      install: |
        python -m pip install .
        if bundle=$(python -m certifi 2> /dev/null); then openssl x509 -in "$VIRTUAL_ENV/httpbin.pem" >> "$bundle"; fi

  # ---- scikit-learn
  - match: {repo: scikit-learn/scikit-learn}
    set:
      install: python -m pip install --no-use-pep517 --no-build-isolation -e .
      parser: scikit
      tools: [gcc, g++]
      env: {CFLAGS: -g0}
  - match: {repo: scikit-learn/scikit-learn, version: ["0.20", "0.21", "0.22"]}
    set:
      python: "3.6"
      pip: [cython==0.29.24, joblib==1.1.1, matplotlib==3.3.4, numpy==1.19.2, pandas==1.1.5, pytest==6.2.4,
            scipy==1.5.2, setuptools==58.0.4]
  - match: {repo: scikit-learn/scikit-learn, version: {from: "1.3", to: "1.6"}}
    set:
      pip: [cython==3.0.7, joblib==1.4.2, matplotlib==3.9.2, numpy==1.26.4, pandas==2.2.3, pytest==7.4.4,
            scipy==1.13.0, threadpoolctl==3.5.0]
  - match: {repo: scikit-learn/scikit-learn, version: ["1.5", "1.6"]}
    set:
      pip+: [meson-python, ninja]
      install: python -m pip install --upgrade 'cython>=3.0.10' && python -m pip install --no-build-isolation -e .

  # ---- seaborn
  - match: {repo: mwaskom/seaborn, version: {from: "0.11", to: "0.14"}}
    set:
      pip: [contourpy==1.1.0, cycler==0.11.0, flit-core==3.9.0, fonttools==4.42.1, kiwisolver==1.4.5, matplotlib==3.7.2,
            numpy==1.25.2, packaging==23.1, pillow==10.0.0, pyparsing==3.0.9, pytest==8.3.3, pytest-cov,
            pytest-xdist, scipy==1.11.2]
      test: pytest --no-header -rA
      parser: seaborn
  - match: {repo: mwaskom/seaborn, version: "0.11"}
    set:
      pip+: [pandas==1.3.5]
  - match: {repo: mwaskom/seaborn, version: ["0.12", "0.13", "0.14"]}
    set:
      pip+: [pandas==2.0.0]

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
  - match: {repo: sphinx-doc/sphinx, version: {from: "1.5", to: "4.4"}}
    set:
      # Later releases of these need a later sphinx.
      pip+: [alabaster==0.7.11, jinja2==2.11.3, markupsafe==2.0.1, sphinxcontrib-applehelp==1.0.4,
             sphinxcontrib-devhelp==1.0.2, sphinxcontrib-htmlhelp==2.0.1, sphinxcontrib-qthelp==1.0.3,
             sphinxcontrib-serializinghtml==1.1.5]
  - match: {repo: sphinx-doc/sphinx, version: {from: "3.0", to: "3.4"}}
    set:
      pip+: [docutils==0.21.2, typed-ast]
  - match: {repo: sphinx-doc/sphinx, version: {from: "4.1", to: "4.4"}}
    set:
      pip+: [docutils==0.17.1]
  - match: {repo: sphinx-doc/sphinx, version: {from: "4.5", to: "8.1"}}
    set:
      pip+: [alabaster==0.7.16, flit-core, jinja2==3.1.4, sphinxcontrib-applehelp, sphinxcontrib-devhelp,
             sphinxcontrib-htmlhelp, sphinxcontrib-qthelp, sphinxcontrib-serializinghtml]
  - match: {repo: sphinx-doc/sphinx, version: {from: "7.2", to: "8.1"}}
    set: {conda: [graphviz]}
  - match: {repo: sphinx-doc/sphinx, version: ["8.0", "8.1"]}
    set: {python: "3.10"}
  - match:
      instance_id: [sphinx-doc__sphinx-7985, sphinx-doc__sphinx-8269, sphinx-doc__sphinx-8475, sphinx-doc__sphinx-10435]
    set: {service: !file sites_service.py}

  # ---- sqlfluff
  - match: {repo: sqlfluff/sqlfluff, version: {from: "0.4", to: "2.2"}}
    set:
      requirements: [requirements_dev.txt]
      includes: ["requirements*.txt"]
      exclude: [types-pkg-resources] # all its releases are yanked, and it holds only type stubs
      parser: sqlfluff

  # ---- sympy
  - match: {repo: sympy/sympy, version: {from: "0.7", to: "1.14"}}
    set:
      pip: [flake8==7.1.1, flake8-comprehensions==3.15.0, mpmath==1.3.0]
      test: PYTHONWARNINGS=ignore::UserWarning,ignore::SyntaxWarning bin/test -C --verbose
      parser: sympy
  - match: {repo: sympy/sympy, version: ["1.13", "1.14"]}
    set:
      pip+: [hypothesis, pytest]

  # ---- xarray
  - match: {repo: pydata/xarray, version: {from: "0.12", to: "2024.05"}}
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
  - match: {repo: pydata/xarray, version: {from: "2022.03", to: "2024.05"}}
    set:
      pip+: [flox==0.9.12]
  - match: {instance_id: [pydata__xarray-3305, pydata__xarray-4695, pydata__xarray-6992]}
    set:
      # Their lists have tests of these two, and cdms2 is not on PyPI. The venv's own packages still come first.
      conda: [cdms2, iris, numpy=1.23]
      setup: echo /opt/prebake/python/lib/python3.10/site-packages > $VIRTUAL_ENV/lib/python3.10/site-packages/conda.pth
      env: {UDUNITS2_XML_PATH: /opt/prebake/python/share/udunits/udunits2.xml, CDAT_ANONYMOUS_LOG: "no"}

  # ---- the versions that have been run on real rows
  # `prebake plan` counts the rows of all other versions. docs/measurements.md has the results.
  - match:
      repo: pylint-dev/astroid
      version: ["2.5", "2.6", "2.7", "2.9", "2.10", "2.12", "2.13", "2.14", "2.15", "3.0"]
    set: {has_run: true}
  - match: {repo: astropy/astropy, version: ["1.3", "3.1", "4.3", "5.0", "5.1"]}
    set: {has_run: true}
  - match: {repo: django/django, version: ["1.11", "2.2", "3.0", "3.1", "3.2", "4.0", "4.1", "4.2", "5.0"]}
    set: {has_run: true}
  - match: {repo: pallets/flask, version: ["2.0", "2.3"]}
    set: {has_run: true}
  - match: {repo: marshmallow-code/marshmallow, version: ["2.18", "2.19", "2.20", "3.0", "3.9", "3.12", "3.19"]}
    set: {has_run: true}
  - match: {repo: matplotlib/matplotlib, version: ["3.0", "3.1", "3.3", "3.4", "3.5", "3.6", "3.7"]}
    set: {has_run: true}
  - match: {repo: pydicom/pydicom, version: ["2.0", "2.1", "2.2", "2.3"]}
    set: {has_run: true}
  - match: {repo: pylint-dev/pylint, version: ["2.9", "2.10", "2.13", "2.14", "2.15", "3.0"]}
    set: {has_run: true}
  - match:
      repo: pytest-dev/pytest
      version: ["4.4", "4.5", "4.6", "5.0", "5.1", "5.2", "5.4", "6.0", "6.2", "6.3", "7.0", "7.2", "8.0"]
    set: {has_run: true}
  - match: {repo: psf/requests, version: ["1.1", "2.0", "2.3", "2.4", "2.9", "2.10", "2.26", "2.27"]}
    set: {has_run: true}
  - match: {repo: scikit-learn/scikit-learn, version: ["0.20", "0.21", "0.22", "1.3"]}
    set: {has_run: true}
  - match: {repo: mwaskom/seaborn, version: ["0.12", "0.13"]}
    set: {has_run: true}
  - match:
      repo: sphinx-doc/sphinx
      version: ["3.0", "3.1", "3.2", "3.3", "3.4", "3.5", "4.0", "4.1", "4.2", "4.3", "5.0", "5.1", "5.2", "7.1", "7.2"]
    set: {has_run: true}
  - match: {repo: sqlfluff/sqlfluff, version: ["0.4", "0.6", "0.8", "0.9", "0.10", "1.3", "1.4", "2.0", "2.1", "2.2"]}
    set: {has_run: true}
  - match:
      repo: sympy/sympy
      version: ["1.0", "1.1", "1.2", "1.4", "1.5", "1.6", "1.7", "1.8", "1.9", "1.10", "1.11", "1.12", "1.13"]
    set: {has_run: true}
  - match: {repo: pydata/xarray, version: ["0.12", "2022.03", "2022.06", "2022.09"]}
    set: {has_run: true}
