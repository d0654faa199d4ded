# How to build and test each Python repository of SWE-smith, by its profile: a row's id up to the last dot.
# docs/swe.md and docs/swe-smith.md describe the keys. The profiles and their commands are those of swesmith 0.0.9, and
# the versions of Python those of the published locks.

defaults:
  python: "3.10"
  conda: []
  tools: []
  published: true
  exclude: []
  pip: []
  # Resolving could replace a version of the lock. So what a lock lacks is listed under `pip` in the profile's entry.
  install: python -m pip install --no-deps -e .
  test: pytest --disable-warnings --color=no --tb=no --verbose
  select: none
  parser: smith
  test_name: '^([^/.].*?)::'
  test_file: $1
  has_run: false

entries:
  - match:
      profile: [adrienverge__yamllint.8513d9b9, agronholm__exceptiongroup.0b4f4937, agronholm__typeguard.b6a7e438,
                aio-libs__async-timeout.d0baa9f1, alanjds__drf-nested-routers.6144169d,
                alecthomas__voluptuous.a7a55f83, amueller__word_cloud.ec24191c, andialbrecht__sqlparse.e57923b3,
                arrow-py__arrow.1d70d009, benoitc__gunicorn.bacbf8aa, borntyping__python-colorlog.dfa10f59,
                bottlepy__bottle.a8dfef30, buriy__python-readability.40256f40, burnash__gspread.a8be3b96,
                cantools__cantools.0c6a7871, chardet__chardet.9630f238, cknd__stackprinter.219fcc52,
                cloudpipe__cloudpickle.6220b0ce, Cog-Creators__Red-DiscordBot.33e0eac7, conan-io__conan.86f29e13,
                cookiecutter__cookiecutter.b4451231, cool-RR__PySnooper.57472b46, dask__dask.5f61e423,
                datamade__usaddress.a42a8f0c, davidhalter__parso.338a5760, dbader__schedule.82a43db1,
                django-money__django-money.835c1ab8, django__channels.a144b4b8, django__daphne.32ac73e1,
                encode__starlette.db5063c2, erikrose__parsimonious.0d3f5f93, facebookresearch__fvcore.a491d5b9,
                facebookresearch__hydra.0f03eb60, facelessuser__soupsieve.a8080d97, gawel__pyquery.811cd048,
                getnikola__nikola.0f4c230e, google__textfsm.c31b6007, graphql-python__graphene.82903263,
                gruns__furl.da386f68, gruns__icecream.f76fef56, gweis__isodate.17cb25eb, HIPS__autograd.ac044f0d,
                hukkin__tomli.443a0c1b, Instagram__MonkeyType.70c3acf6, iterative__dvc.1d6ea681,
                jaraco__inflect.c079a96a, jawah__charset_normalizer.1fdd6463, jd__tenacity.0d40e76f,
                john-kurkowski__tldextract.3d1bf184, joke2k__faker.8b401a7d, jsvine__pdfplumber.02ff4313,
                kayak__pypika.1c9646f0, keleshev__schema.24a30457, kennethreitz__records.5941ab27,
                Knio__dominate.9082227e, kurtmckee__feedparser.cad965a3, lepture__mistune.bf54ef67,
                life4__textdistance.c3aca916, lincolnloop__python-qrcode.456b01d4,
                luozhouyang__python-string-similarity.115acaac, madzak__python-json-logger.5f85723f,
                mahmoud__boltons.3bfcfdd0, mahmoud__glom.fb3c4e76, marshmallow-code__apispec.8b421526,
                marshmallow-code__marshmallow.9716fc62, marshmallow-code__webargs.dbde72fe,
                martinblech__xmltodict.0952f382, matthewwithanm__python-markdownify.6258f5c3, mewwts__addict.75284f95,
                mido__mido.a0158ff9, Mimino666__langdetect.a1598f1a, modin-project__modin.8c7799fd,
                mozilla__bleach.73871d76, mozillazg__python-pinyin.e42dede5, msiemens__tinydb.10644a0e,
                oauthlib__oauthlib.1fd52536, pallets__click.fde47b4b, pallets__flask.bc098406,
                pallets__jinja.ada0a9a6, pallets__markupsafe.620c06c9, pandas-dev__pandas.95280573,
                paramiko__paramiko.23f92003, pdfminer__pdfminer.six.1a8bd2f7, pexpect__ptyprocess.1067dbda,
                pndurette__gTTS.dbcda4f3, prettytable__prettytable.ca90b055, pudo__dataset.5c2dc8d3,
                pwaller__pyfiglet.f8c5f35b, pyasn1__pyasn1.0f07d724, pyca__pyopenssl.04766a49, PyCQA__flake8.cf1542ce,
                pydantic__pydantic.acb0f10f, pydata__patsy.a5d16484, pygments__pygments.27649ebb,
                pylint-dev__astroid.b114f6b5, pyparsing__pyparsing.533adf47, pytest-dev__iniconfig.16793ead,
                python-hyper__h11.bed0dd4a, python-jsonschema__jsonschema.93e0caa5,
                python-openxml__python-docx.0cf6d71f, python-trio__trio.cfbbe2c1, pyupio__safety.7654596b,
                pyutils__line_profiler.a646bf0f, r1chardj0n3s__parse.30da9e4f, rsalmei__alive-progress.35853799,
                rubik__radon.54b88e58, rustedpy__result.0b855e1e, scanny__python-pptx.278b47b1,
                scrapy__scrapy.35212ec5, seatgeek__thefuzz.8a05a3ee, seperman__deepdiff.ed252022,
                sloria__environs.73c372df, spulec__freezegun.5f171db0, sqlfluff__sqlfluff.50a1c4b6,
                stanfordnlp__string2string.c4a72f59, Suor__funcy.207a7810, sympy__sympy.2ab64612,
                termcolor__termcolor.3a42086f, theskumar__python-dotenv.2b8635b7, tkrajina__gpxpy.09fc46b3,
                tobymao__sqlglot.036601ba, tornadoweb__tornado.d5ac65c1, tox-dev__pipdeptree.c31b6418,
                tweepy__tweepy.91a41c6e, un33k__python-slugify.872b3750, vi3k6i5__flashtext.b316c7e9,
                weaveworks__grafanalib.5c3b17ed]
  - match:
      profile: [pydicom__pydicom.7d361b3d, stanfordnlp__dspy.651a4c71, sunpy__sunpy.f8edfd5c]
    set: {python: "3.11"}
  - match:
      profile: [getmoto__moto.694ce1f4, Project-MONAI__MONAI.a09c1f08, python__mypy.e93f06ce]
    set: {python: "3.12"}

  # These suites are too long to run whole.
  - match:
      profile: [conan-io__conan.86f29e13, dask__dask.5f61e423, getmoto__moto.694ce1f4, iterative__dvc.1d6ea681,
                modin-project__modin.8c7799fd, pandas-dev__pandas.95280573, Project-MONAI__MONAI.a09c1f08,
                scrapy__scrapy.35212ec5, sqlfluff__sqlfluff.50a1c4b6, sunpy__sunpy.f8edfd5c, sympy__sympy.2ab64612,
                tobymao__sqlglot.036601ba]
    set: {select: test-files}

  # These locks list a release of the project itself, which would be a healthy copy.
  - match: {profile: cool-RR__PySnooper.57472b46}
    set: {exclude: [pysnooper]}
  - match: {profile: pndurette__gTTS.dbcda4f3}
    set: {exclude: [gtts]}
  - match: {profile: facebookresearch__hydra.0f03eb60}
    set: {exclude: [hydra-core]}
  - match: {profile: pyutils__line_profiler.a646bf0f}
    set: {exclude: [line-profiler]}
  - match: {profile: matthewwithanm__python-markdownify.6258f5c3}
    set: {exclude: [markdownify]}
  - match: {profile: lincolnloop__python-qrcode.456b01d4}
    set: {exclude: [qrcode]}
  - match: {profile: amueller__word_cloud.ec24191c}
    set: {exclude: [wordcloud]}

  # These locks lack packages that the official images have. A version under `pip` must be older than the cut-off date.
  - match: {profile: pudo__dataset.5c2dc8d3}
    set: {pip: [packaging==24.2, tomli==2.2.1, typing-extensions==4.12.2]}
  - match: {profile: dask__dask.5f61e423}
    set: {pip: [graphviz==0.20.3]}
  - match: {profile: modin-project__modin.8c7799fd}
    set: {pip: [modin-spreadsheet==0.1.2]}
  # This lock lacks numpy, and has conda's build of fasttext 0.9.2. The next release is built from its source instead.
  - match: {profile: stanfordnlp__string2string.c4a72f59}
    set: {exclude: [fasttext], pip: [fasttext==0.9.3, numpy==2.2.5]}

  # The official image runs pydantic's tests in a venv that uv made, which the published lock does not describe. These
  # versions are from the project's uv.lock, without the tools that build its documentation.
  - match: {profile: pydantic__pydantic.acb0f10f}
    set:
      published: false
      pip: [annotated-types==0.7.0, ansi2html==1.9.2, asttokens==2.4.1, attrs==24.3.0, black==24.10.0,
            certifi==2024.12.14, cffi==1.17.1, charset-normalizer==3.4.1, click==8.1.8, cloudpickle==3.1.1,
            coverage==7.6.10, devtools==0.12.2, dirty-equals==0.9.0, dnspython==2.7.0, email-validator==2.2.0,
            eval-type-backport==0.2.2, exceptiongroup==1.2.2, executing==2.2.0, faker==35.0.0, greenlet==3.1.1,
            idna==3.10, iniconfig==2.0.0, jinja2==3.1.5, jsonschema==4.23.0, jsonschema-specifications==2024.10.1,
            linkify-it-py==2.0.3, markdown-it-py==3.0.0, markupsafe==3.0.2, mdit-py-plugins==0.4.2, mdurl==0.1.2,
            memray==1.15.0, mypy==1.14.1, mypy-extensions==1.0.0, packaging==24.2, pathspec==0.12.1,
            platformdirs==4.3.6, pluggy==1.5.0, py-cpuinfo==9.0.0, pycparser==2.22, pydantic-core==2.30.0,
            pygments==2.19.1, pytest==8.3.4, pytest-benchmark==5.1.0, pytest-codspeed==3.1.2, pytest-examples==0.0.15,
            pytest-memray==1.7.0, pytest-mock==3.14.0, pytest-pretty==1.2.0, python-dateutil==2.9.0.post0,
            python-dotenv==1.0.1, pytz==2024.2, pyyaml==6.0.2, referencing==0.36.1, requests==2.32.3, rich==13.9.4,
            rpds-py==0.22.3, ruff==0.9.5, six==1.17.0, sqlalchemy==2.0.37, textual==1.0.0, tomli==2.2.1,
            typing-extensions==4.12.2, uc-micro-py==1.0.3, urllib3==2.3.0]
      # These two depend on pydantic, so resolving them would install a release of it.
      setup: python -m pip install --no-deps pydantic-extra-types==2.10.0 pydantic-settings==2.7.1

  # A mirror has no tags, so pandas would call itself 0+untagged, and pyarrow would refuse it as too old. The build
  # takes the version from this file if it exists.
  - match: {profile: pandas-dev__pandas.95280573}
    set:
      setup: |
        echo '__version__="3.0.0.dev0+1992.g95280573e1"' > _version_meson.py
        echo '__git_version__="95280573e15be59036f98d82a8792599c10c6603"' >> _version_meson.py

  # Programs and compilers.
  - match: {profile: conan-io__conan.86f29e13}
    set: {conda: [autoconf, automake, cmake, meson, ninja, pkg-config], tools: [gcc, g++, make]}
  - match: {profile: facebookresearch__hydra.0f03eb60}
    set: {conda: [openjdk=17]}
  - match:
      profile: [life4__textdistance.c3aca916, modin-project__modin.8c7799fd, pyutils__line_profiler.a646bf0f,
                stanfordnlp__string2string.c4a72f59]
    set: {tools: [gcc, g++]}
  - match: {profile: pandas-dev__pandas.95280573}
    set: {tools: [gcc, g++], install: python -m pip install --no-deps --no-build-isolation -e .}
  - match: {profile: jsvine__pdfplumber.02ff4313}
    set: {conda: [ghostscript]}
  - match: {profile: tox-dev__pipdeptree.c31b6418}
    set: {conda: [graphviz]}
  # Without a compiler, markupsafe and tornado install, but skip the tests of their C extensions.
  - match:
      profile: [amueller__word_cloud.ec24191c, pallets__markupsafe.620c06c9, sunpy__sunpy.f8edfd5c,
                tornadoweb__tornado.d5ac65c1]
    set: {tools: [gcc]}

  # The official environments lack these files, and the lists were made without them.
  - match: {profile: facebookresearch__fvcore.a491d5b9}
    set: {setup: rm tests/test_focal_loss.py}
  - match: {profile: scrapy__scrapy.35212ec5}
    set: {setup: rm tests/test_feedexport.py tests/test_pipeline_files.py}

  # Runners and parsers of their own.
  - match: {profile: HIPS__autograd.ac044f0d}
    set:
      # The project starts one worker for each core, and the official parser reads only the workers gw0 to gw9.
      test: pytest --disable-warnings --color=no --tb=no --verbose --maxprocesses=10
      parser: smith_autograd
  - match: {profile: tkrajina__gpxpy.09fc46b3}
    set: {test: pytest test.py --disable-warnings --color=no --tb=no --verbose}
  - match: {profile: mido__mido.a0158ff9}
    set:
      test: pytest --disable-warnings --color=no --tb=no --verbose -rs -c /dev/null
      test_name: '^(?:\.\./dev/)?([^/.].*?)::'
  - match: {profile: python__mypy.e93f06ce}
    set: {test: pytest --color=no -rA -k, select: listed-names, parser: smith_mypy}
  - match: {profile: paramiko__paramiko.23f92003}
    set:
      # Two tests skip without a locale whose dates are not ASCII. The official image has all locales, and few hosts do.
      tools: [localedef]
      setup: mkdir "$VIRTUAL_ENV/locales" && localedef -i ru_RU -f UTF-8 "$VIRTUAL_ENV/locales/ru_RU.utf8"
      test: LOCPATH="$VIRTUAL_ENV/locales" pytest -rA --color=no --disable-warnings
      parser: smith_paramiko
  - match: {profile: un33k__python-slugify.872b3750}
    set: {test: python test.py --verbose, parser: smith_slugify, test_name: ^, test_file: test.py}
  - match: {profile: tornadoweb__tornado.d5ac65c1}
    set:
      test: python -m tornado.test --verbose
      parser: smith_tornado
      test_name: \(tornado\.test\.(\w+)\.
      test_file: tornado/test/$1.py

  # A row of each of these profiles has passed.
  - match:
      profile: [adrienverge__yamllint.8513d9b9, agronholm__exceptiongroup.0b4f4937, alecthomas__voluptuous.a7a55f83,
                amueller__word_cloud.ec24191c, andialbrecht__sqlparse.e57923b3, borntyping__python-colorlog.dfa10f59,
                bottlepy__bottle.a8dfef30, buriy__python-readability.40256f40, burnash__gspread.a8be3b96,
                cknd__stackprinter.219fcc52, cloudpipe__cloudpickle.6220b0ce, cool-RR__PySnooper.57472b46,
                django__channels.a144b4b8, encode__starlette.db5063c2, erikrose__parsimonious.0d3f5f93,
                facelessuser__soupsieve.a8080d97, google__textfsm.c31b6007, gruns__furl.da386f68,
                gruns__icecream.f76fef56, gweis__isodate.17cb25eb, hukkin__tomli.443a0c1b,
                Instagram__MonkeyType.70c3acf6, jd__tenacity.0d40e76f, kayak__pypika.1c9646f0,
                keleshev__schema.24a30457, kennethreitz__records.5941ab27, Knio__dominate.9082227e,
                kurtmckee__feedparser.cad965a3, lepture__mistune.bf54ef67, lincolnloop__python-qrcode.456b01d4,
                luozhouyang__python-string-similarity.115acaac, madzak__python-json-logger.5f85723f,
                mahmoud__boltons.3bfcfdd0, martinblech__xmltodict.0952f382, matthewwithanm__python-markdownify.6258f5c3,
                mewwts__addict.75284f95, mido__mido.a0158ff9, Mimino666__langdetect.a1598f1a,
                oauthlib__oauthlib.1fd52536, pallets__click.fde47b4b, pallets__flask.bc098406,
                paramiko__paramiko.23f92003, pexpect__ptyprocess.1067dbda, prettytable__prettytable.ca90b055,
                pudo__dataset.5c2dc8d3, PyCQA__flake8.cf1542ce, pytest-dev__iniconfig.16793ead,
                python-hyper__h11.bed0dd4a, pyutils__line_profiler.a646bf0f, rubik__radon.54b88e58,
                seatgeek__thefuzz.8a05a3ee, seperman__deepdiff.ed252022, Suor__funcy.207a7810,
                termcolor__termcolor.3a42086f, tox-dev__pipdeptree.c31b6418, un33k__python-slugify.872b3750,
                vi3k6i5__flashtext.b316c7e9, gawel__pyquery.811cd048, jaraco__inflect.c079a96a,
                r1chardj0n3s__parse.30da9e4f]
    set: {has_run: true}
