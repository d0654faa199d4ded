# How to build and test each repository of SWE-smith, by its profile: a row's id up to the last dot.
# docs/swe.md and docs/swe-smith.md describe the keys. The profiles and their commands are those of swesmith 0.0.9, and
# the versions of Python those of the published locks.

defaults:
  language: python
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
  cmake: ""
  hide: []
  without: []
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

  # The profiles in other languages.
  - match:
      profile: [anordal__shellharden.6a6ffd42, bensadeh__tailpsin.6278437c, boa-dev__boa.14e5c634,
                bootandy__dust.62bf1e14, BurntSushi__byteorder.5a82625f, BurntSushi__ripgrep.3b7fd442,
                BurntSushi__rust-csv.da000888, Byron__dua-cli.8570c154, Canop__broot.d6c798ed,
                chronotope__chrono.d43108cb, clap-rs__clap.3716f9f4, console-rs__indicatif.dbd26eb1,
                cordx56__rust-owl.655bc5c3, dtolnay__anyhow.2c0bda4c, dtolnay__cxx.0d80b351, dtolnay__semver.37bcbe69,
                ducaale__xh.4a6e44fc, ekzhang__bore.8e059cda, hatoo__oha.8dc63499, http-rs__tide.b32f680d,
                huggingface__tokenizers.ecad3f18, hyperium__hyper.c88df788, image-rs__image.26edc698,
                marshallpierce__rust-base64.cac5ff84, mgdm__htmlq.6e31bc81, mozilla__sccache.cd7dcd5f,
                o2sh__onefetch.e5958cec, orf__gping.26eb5b91, orium__rpds.3e7c8ae6,
                parcel-bundler__lightningcss.400f705e, pemistahl__grex.fa3e8ed7, quinn-rs__quinn.bb359ccd,
                rayon-rs__rayon.5b4eb339, rhaiscript__rhai.6b132e55, rust-itertools__itertools.041c733c,
                rust-lang__log.3aa1359e, rust-lang__mdBook.37273ba8, rust-lang__rust-clippy.f4f579f4,
                rust-lang__rustfmt.86261bfb, seanmonstar__reqwest.01f03a4c, seanmonstar__warp.3449d3d9,
                serde-rs__json.cd55b5a0, serenity-rs__serenity.c6219206, servo__html5ever.b93afc94,
                sharkdp__hexyl.2e264378, sharkdp__pastel.b60e8993, svenstaro__miniserve.8449e8b1,
                tealdeer-rs__tealdeer.c5d62e59, tokio-rs__tokio.ab3ff69c, uuid-rs__uuid.2fd9b614,
                yoav-lavi__melody.f4af9b48]
    set: {language: rust, conda: [rust=1.88], test: cargo test --verbose, parser: smith_cargo}
  - match:
      profile: [akrylysov__pogreb.76e9512d, allegro__bigcache.5aa251c4, antchfx__xpath.8d50c252, antonmedv__fx.1ab8a99b,
                ariga__atlas.1afaaba2, arp242__goatcounter.854b1dd2, bits-and-blooms__bitset.167865a2,
                blevesearch__bleve.f2876b5e, bluele__gcache.d8b7e051, bojanz__address.ec203a4f,
                bytedance__sonic.de4f017f, c-bata__go-prompt.82a91227, caarlos0__env.56a09d29,
                caddyserver__caddy.77dd12cc, charmbracelet__bubbletea.ca9473b2, ContentSquare__chproxy.a9364c8b,
                couchbase__moss.bf10bab2, cweill__gotests.16a93f6e, cweill__gotests.16a93f6e,
                deckarep__golang-set.9480c3eb, denisenkom__go-mssqldb.103f0369, derekparker__trie.4095f8e3,
                dimfeld__httptreemux.53a6a099, doug-martin__goqu.21b6e6d1, emirpasic__gods.1d83d5ae,
                fatedier__frp.61330d4d, gin-gonic__gin.3c12d2a8, go-chi__chi.23c395f8, go-critic__go-critic.db2ec6f4,
                go-gorm__gorm.1e8baf54, go-gota__gota.f7054095, go-ini__ini.b2f570e5, go-sql-driver__mysql.76c00e35,
                go-zoo__bone.31c3a0bb, godror__godror.cc3b65ef, golang__groupcache.2c02b820, gookit__color.5a495618,
                gosuri__uiprogress.484b9f69, hamba__avro.ec06b38c, HDT3213__godis.8a81b911, HDT3213__rdb.087190b9,
                hjson__hjson-go.f3219653, hypermodeinc__ristretto.da570116, incu6us__goimports-reviser.fb560c58,
                jellydator__ttlcache.7145e12e, jessevdk__go-flags.8eae68f0, jf-tech__omniparser.d4371ab7,
                joho__godotenv.3a7a1902, julienschmidt__httprouter.48401801, junegunn__fzf.976001e4,
                kisielk__errcheck.dacab891, krotik__eliasdb.88a1da66, kyoh86__richgo.98af5f3a, labstack__echo.98ca08e7,
                ledisdb__ledisdb.d35789ec, leekchan__accounting.2e091173, lqs__sqlingo.ed36ef03,
                Masterminds__squirrel.1ded5784, mattn__go-sqlite3.f76bae4b, maypok86__otter.20ae57f9,
                mgechev__revive.03e81029, mibk__dupl.1bf052b6, muesli__cache2go.518229cd, nalgeon__redka.7c532df9,
                nats-io__nats-server.2ee2e24c, nikepan__clickhouse-bulk.cdc261cb, peterbourgon__diskv.25663860,
                peterh__liner.58a15878, plar__go-adaptive-radix-tree.63c2eff3, presmihaylov__todocheck.f0fae9b5,
                prest__prest.c54ddd30, psampaz__go-mod-outdated.bb79367d, qustavo__dotsql.5d06b890,
                raviqqe__muffet.430e6937, RoaringBitmap__roaring.09c46a0a, rosedblabs__rosedb.4af513fe,
                skeema__skeema.defb0097, spf13__afero.f5375068, spf13__cobra.6dec1ae2, spf13__pflag.1c62fb28,
                tidwall__buntdb.3daff4e1, tomarrell__wrapcheck.486d5bbe, tylertreat__BoomFilters.db654574,
                vbauerster__mpb.d30b5606, viccon__sturdyc.97fc006b, VictoriaMetrics__fastcache.b7ccf30b,
                VinGarcia__ksql.dadb4199, Workiva__go-datastructures.18d77378]
    set: {language: go, conda: [go=1.24], test: go test -v ./..., parser: smith_go}
  - match:
      profile: [11ty__eleventy.e9a16667, advplyr__audiobookshelf.626596b1, aidenybai__million.13406265,
                ajayyy__SponsorBlock.dfddffbc, akiran__react-slick.97442318, alan2207__bulletproof-react.63f68340,
                ant-design__ant-design-pro.607e63f4, ant-design__ant-design.ef322504, antvis__G2.e58f72b1,
                antvis__G6.91c0ac85, anuraghazra__github-readme-stats.3e974011, apache__echarts.6be0e145,
                Automattic__mongoose.5f57a5bb, aws__aws-cdk.17f69d67, axios__axios.ef36347f, babel__babel.2ea3fc8f,
                backstage__backstage.f2fc1def, balderdashy__sails.ffebacc5, balena-io__etcher.a79db1db,
                better-auth__better-auth.71a0297b, bluesky-social__social-app.cbd48c85,
                bootstrap-vue__bootstrap-vue.9a246f45, bpampuch__pdfmake.719e7314, brianc__node-postgres.ecff60dc,
                bvaughn__react-window.2b982512, bytedance__UI-TARS-desktop.3f254968, calcom__cal.com.3c1d9068,
                caolan__async.23dbf76a, carloscuesta__gitmoji.72dd6f38, chakra-ui__chakra-ui.527a04c7,
                ChatGPTNextWeb__NextChat.c3b8c158, CherryHQ__cherry-studio.b767d6e2, cline__cline.b5b503dd,
                code-yeongyu__oh-my-opencode.976ffaeb, coder__code-server.e90504b8, codex-team__editor.js.90d6dec9,
                continuedev__continue.437ac08a, conventional-changelog__commitlint.5635cf0a,
                CopilotKit__CopilotKit.fd993504, date-fns__date-fns.dd663983, davila7__claude-code-templates.734b8a50,
                diegomura__react-pdf.ee5c96b8, directus__directus.ac922d18, DIYgod__RSSHub.ee161b72,
                Dokploy__dokploy.1e7522d1, dream-num__univer.cc701579, drizzle-team__drizzle-orm.a086f59f,
                Effect-TS__effect.5df4da10, elbywan__wretch.661865a6, emotion-js__emotion.b882bcba,
                enzymejs__enzyme.61e1b47c, excalidraw__excalidraw.f39ac4a6, expressjs__express.ef5f2e13,
                expressjs__multer.b6e4b1f6, fabricjs__fabric.js.6742471c, facebookexperimental__Recoil.c1b97f3a,
                foambubble__foam.2cac8162, foliojs__pdfkit.d0108157, formbricks__formbricks.4b0c5186,
                forwardemail__superagent.cec26064, forwardemail__supertest.14d905dc, fosrl__pangolin.e4d4c628,
                FuelLabs__fuels-ts.b3f37c91, GitbookIO__gitbook.81f8ddcf, gka__chroma.js.498427ea,
                GLips__Figma-Context-MCP.c7304173, google-gemini__gemini-cli.1b274b08, GoogleChrome__workbox.1893b3f6,
                graphile__crystal.65b3b40b, h5bp__html5-boilerplate.ac08a17c, HabitRPG__habitica.e0af620b,
                hakimel__reveal.js.becc9bd1, handsontable__handsontable.e71f0f42, hapijs__joi.481e270e,
                hexojs__hexo.1fd997c3, highlightjs__highlight.js.5697ae51, homebridge__homebridge.3a341e08,
                honojs__hono.f7d272ab, hotwired__stimulus.422eb81f, humanlayer__12-factor-agents.d20c7283,
                iamkun__dayjs.c8a26460, immutable-js__immutable-js.879adab5, impress__impress.js.c9f6c674,
                inversify__InversifyJS.fdd91868, invertase__react-native-firebase.7df61307,
                ionic-team__ionicons.a9d1b7e2, ixartz__Next-js-Boilerplate.503d2665, jacomyal__sigma.js.13062dc5,
                janhq__jan.affbde58, jantimon__html-webpack-plugin.9a39db80, jaredpalmer__formik.91475adb,
                jashkenas__backbone.e8bc45ac, JedWatson__react-select.052e864b, jestjs__jest.905bcbce,
                jorgebucaran__hyperapp.5a113fa0, josdejong__jsoneditor.0319b213, josdejong__mathjs.04e6e2d7,
                jquery__jquery.c28c26ae, kentcdodds__cross-env.9951937a, koajs__koa.0a6afa5a, kriskowal__q.d180f4a0,
                labring__FastGPT.cfded3af, langchain-ai__langchainjs.41bfea51, layui__layui.abdb748b,
                lerna__lerna.215ff002, lobehub__lobehub.c576a13a, louislam__uptime-kuma.5d955f95,
                mapbox__mapbox-gl-js.9236fbb0, markedjs__marked.dbf29d91, markmap__markmap.205367a2,
                marko-js__marko.24b9402c, marmelab__react-admin.823caa0b, mayooear__ai-pdf-chatbot-langchain.4bb98092,
                mdx-js__mdx.00046053, medusajs__medusa.3eb69ebd, MetaMask__metamask-extension.5b029fa6,
                mholt__PapaParse.b10b87ef, microsoft__TypeScript.0a74ec4e, microsoft__vscode.4166e90a,
                mifi__lossless-cut.26013077, mochajs__mocha.410ce0d2, Modernizr__Modernizr.1d4c9cee,
                mrdoob__three.js.73b3f248, mswjs__msw.3a7b4510, mui__material-ui.1a233f88, n8n-io__n8n.cfd59cc5,
                nanobrowser__nanobrowser.322384f8, NativeScript__NativeScript.3d6a4392,
                necolas__react-native-web.a9de220b, nestjs__nest.346c9543, Netflix__falcor.39d64776,
                nightwatchjs__nightwatch.54c8550c, nock__nock.e7418da2, novnc__noVNC.d44f7e04, nrwl__nx.4f02c6b5,
                nuxt__nuxt.06533105, OpenCut-app__OpenCut.e84c0cfd, ourongxing__newsnow.951241bf,
                parallax__jsPDF.e6cf03db, payloadcms__payload.8f660355, piskelapp__piskel.51373322,
                plait-board__drawnix.a046d152, pmndrs__react-spring.2ff6de7a, pmndrs__react-three-fiber.9525ea0d,
                pmndrs__zustand.99379a6e, pnpm__pnpm.47e85018, pqina__filepond.38294959, prisma__prisma.f6b1ac64,
                PrismJS__prism.31b467fa, privatenumber__tsx.3a3a0071, puppeteer__puppeteer.f4c9feef,
                Qix-__color.fef7b619, radix-ui__primitives.90751370, react-hook-form__react-hook-form.3adba2b8,
                ReactiveX__rxjs.c15b37f8, reactjs__react-transition-group.2989b5b8, readest__readest.9cd88fe8,
                recharts__recharts.5108cfdf, redis__node-redis.ed55918a, Redocly__redoc.d41fd46f,
                redux-saga__redux-saga.a4ace10d, reduxjs__redux-thunk.184205d4, reduxjs__redux.849c8ce5,
                refined-github__refined-github.d4a7c3fb, remarkjs__react-markdown.fda7fa56,
                remix-run__react-router.445eacd5, remy__nodemon.daad5c16, retejs__rete.2aae1995, riot__riot.32aecfaa,
                RSSNext__Folo.62efdd29, segmentio__evergreen.9b774aee, serverless__serverless.de62c71e,
                shadcn-ui__ui.28ebf1b8, Shopify__draggable.8a1eed57, sindresorhus__ky.eb5c3eba,
                sindresorhus__type-fest.051325ac, solidjs__solid.a0524c06, sql-js__sql.js.52e5649f,
                stan-smith__FossFLOW.daa0dd3b, statelyai__xstate.1710ace0, strapi__strapi.e5b87a54,
                streamich__react-use.9ef95352, styled-components__styled-components.2bd64021, sveltejs__svelte.6c9717a9,
                svg__svgo.c06d8f68, szimek__signature_pad.43989b6d, tailwindlabs__tailwindcss.df96ea5e,
                TanStack__query.d6884583, teambit__bit.2d92cae7, thedotmack__claude-mem.1341e93f,
                tinacms__tinacms.dffb104f, tj__commander.js.395cf714, tldraw__tldraw.9b55464f,
                transloadit__uppy.89fbbc72, tremorlabs__tremor-npm.7613bff6, trpc__trpc.2f40ba93, trpc__trpc.5845dc28,
                typescript-eslint__typescript-eslint.8a95834b, typestack__class-validator.977d2c70,
                typestack__class-validator.977d2c70, typicode__json-server.f5dfdaff, ueberdosis__tiptap.2d6de06c,
                umami-software__umami.860e6390, umijs__qiankun.693cdde7, Unitech__pm2.ff1ca974,
                Unleash__unleash.120f50bc, usebruno__bruno.80e09d1a, vadimdemedes__ink.e8b08e75,
                vercel__satori.6203e870, verdaccio__verdaccio.cda2467f, vitejs__vite.8b47ff76,
                voideditor__void.17e7a5b1, webpack__webpack.24e3c2d2, websockets__ws.726c3732,
                webtorrent__webtorrent.fd8f39e1, welldone-software__why-did-you-render.3ec3512d,
                xyflow__xyflow.39ff6e94]
    set: {language: javascript, conda: [nodejs=20]}
  - match:
      profile: [albertlauncher__albert.897c7797, Alexays__Waybar.d527ccd4, apache__brpc.d22fa17f, aria2__aria2.b4fd7cb1,
                aristocratos__btop.abcb906c, ArthurSonzogni__FTXUI.f73d92d3, arvidn__libtorrent.f0f8a352,
                aseprite__aseprite.da0d3228, avast__retdec.8be53bbd, azerothcore__azerothcore-wotlk.3ffbbe98,
                bblanchon__ArduinoJson.aa7fbd6c, brndnmtthws__conky.4f829244, cuberite__cuberite.7fd3fa5c,
                danmar__cppcheck.67606e6e, diasurgical__DevilutionX.afdaa2ac, doctest__doctest.1da23a3e,
                doxygen__doxygen.cbd8c4bc, dragonflydb__dragonfly.14103bde, drogonframework__drogon.34955222,
                duckdb__duckdb.cb9e7c21, endless-sky__endless-sky.f1dba50f, falcosecurity__falco.43aaffc4,
                gabime__spdlog.472945ba, ggerganov__ggwave.3b877d07, google__benchmark.eed8f5c6,
                google__bloaty.a277a440, google__draco.b91aa918, google__glog.53d58e45, google__googletest.5a9c3f9e,
                google__highway.224b014b, google__leveldb.ac691084, google__sentencepiece.0f4ca43a,
                google__snappy.da459b52, gperftools__gperftools.a4724315, grpc__grpc.9d7a53ea, halide__Halide.c2a6e34e,
                input-leap__input-leap.34a34fb2, jbeder__yaml-cpp.2e6383d2, jqlang__jq.b9e19de7,
                keepassxreboot__keepassxc.5bd42c47, lballabio__QuantLib.a05b6ab3, ledger__ledger.920059e6,
                leejet__stable-diffusion.cpp.f0f641a1, leethomason__tinyxml2.3324d04d, libcpr__cpr.22a41e60,
                LibreCAD__LibreCAD.7a288fff, LibreSprite__LibreSprite.85ced3b6, luanti-org__luanti.fc363085,
                luau-lang__luau.54a2ea00, microsoft__AirSim.13448700, microsoft__GSL.756c91ab, mosra__magnum.f3a4ce7d,
                mumble-voip__mumble.997ecba9, Neargye__magic_enum.c1aa6de9, ninja-build__ninja.cc60300a,
                oatpp__oatpp.f83d648f, open-source-parsers__jsoncpp.e799ca05, opencv__opencv.aea90a9e,
                openMVG__openMVG.c76d8724, OpenRCT2__OpenRCT2.f228d738, OpenTTD__OpenTTD.ae80a47c, ossrs__srs.6e2392f3,
                polybar__polybar.f99e0b1c, Qv2ray__Qv2ray.d5c5aeb3, recastnavigation__recastnavigation.13f43344,
                scylladb__seastar.7e457cf7, skypjack__entt.e08302e1, snapcast__snapcast.439dc886,
                sqlitebrowser__sqlitebrowser.95f92180, supercollider__supercollider.438bf480,
                taskflow__taskflow.d8776bc0, Tencent__rapidjson.24b5e7a8, uxlfoundation__oneTBB.3ebfedd8,
                valkey-io__valkey.fc7c04e4, WasmEdge__WasmEdge.cb41f751, WerWolv__ImHex.f4768420,
                zaphoyd__websocketpp.4dfe1be7, zeromq__libzmq.51a5a9cb]
    set: {language: c}
  - match: {profile: microsoft__VirtualClient.0bb16489}
    set: {unsupported: "no language part builds C#, and its image has a build of the code without the bug"}
  - match:
      profile: [abel533__Mapper.3aa82765, alibaba__canal.c0619c42, alibaba__druid.933dee04, alibaba__fastjson.c942c834,
                alibaba__jvm-sandbox.c01c28ab, alibaba__nacos.f39ce37f, alibaba__otter.7544d051,
                alibaba__QLExpress.a632409f, alibaba__Sentinel.222670e6, Anuken__Mindustry.2ad41a90,
                apache__calcite.84e35baf, apache__cassandra.7fe688b0, apache__dubbo.a92d5d08,
                apache__flink-cdc.7d9e1c62, apache__hadoop.7f2f7149, apache__hbase.30c42a87, apache__iceberg.15485f55,
                apache__incubator-kie-drools.fe6decc7, apache__iotdb.36dadf5d, apache__jmeter.b1843c2a,
                apache__nifi.ab050e0c, apache__pulsar.c51346fa, apache__rocketmq.9ad4a1b9, apache__seatunnel.ed021460,
                apache__shardingsphere.ecf76ffc, apache__shenyu.74954fa2, apache__storm.4bc158f0,
                AsyncHttpClient__async-http-client.ae59f51f, baomidou__dynamic-datasource.1d7f40ec,
                baomidou__mybatis-plus.9c06ccaf, bazelbuild__bazel.08e077e7, bisq-network__bisq.f2fe13d0,
                brettwooldridge__HikariCP.bba167f0, brianfrankcooper__YCSB.6d0fbba2, btraceio__btrace.3ba0198d,
                changmingxie__tcc-transaction.874cb910, chinabugotech__hutool.44836454, Col-E__Recaf.2a93d630,
                coobird__thumbnailator.068d36e3, dianping__cat.e815e74d, diffplug__spotless.8e776ec8,
                dropwizard__dropwizard.e01f4694, dropwizard__metrics.968f367a, flowable__flowable-engine.1d9f04bc,
                gephi__gephi.8f9b9faa, google__google-java-format.737b0032, google__gson.dd2fe59c,
                google__guava.0bf87046, google__guice.6682b69d, google__tsunami-security-scanner.cf018549,
                hibernate__hibernate-orm.8cc56928, HMCL-dev__HMCL.79a1c3af, hs-web__hsweb-framework.8c23cc95,
                huanghaibin-dev__CalendarView.f5479ea3, iBotPeaches__Apktool.1981d35b, infinilabs__analysis-ik.9b820257,
                jankotek__mapdb.8721c0e8, jetlinks__jetlinks-community.858dab55,
                joelittlejohn__jsonschema2pojo.8c90ed48, journeyapps__zxing-android-embedded.d09b7c76,
                json-path__JsonPath.b6c60b3d, justauth__JustAuth.694bbf1b, keycloak__keycloak.051fcab5,
                killbill__killbill.f7d48b59, killme2008__aviatorscript.231198d3, langchain4j__langchain4j.82b882d8,
                LFDT-web3j__web3j.37d9bc9b, LMAX-Exchange__disruptor.c871ca49, mik3y__usb-serial-for-android.a8b9ecc7,
                mybatis__generator.c8cd0c8e, mybatis__mybatis-3.59a0bcab, MyCATApache__Mycat-Server.243539fb,
                Netflix__eureka.459fcf59, osmandapp__OsmAnd.14a13bbc, pagehelper-org__Mybatis-PageHelper.b4212c4d,
                PaperMC__Paper.81b91224, PhilJay__MPAndroidChart.9c7275a0, plantuml__plantuml.783ae241,
                qiurunze123__miaosha.e5801765, quarkusio__quarkus.99a220ef, questdb__questdb.773dd8bf,
                raphw__byte-buddy.9689261b, ReactiveX__RxAndroid.d7bd9b74, reactor__reactor-core.2198701c,
                redis__jedis.52483b82, redis__lettuce.fa5433c2, remkop__picocli.121646e4,
                rest-assured__rest-assured.a67ed7ac, rubenlagus__TelegramBots.082d9846, runelite__runelite.6e2d0b20,
                scwang90__SmartRefreshLayout.224db48f, signalapp__Signal-Server.065e7302, skylot__jadx.331c4aaa,
                socketio__socket.io-client-java.eb438de0, spring-projects__spring-authorization-server.7d72f556,
                spring-projects__spring-boot.f73a809c, square__javapoet.b9017a95, stanfordnlp__CoreNLP.1b7edd19,
                strimzi__strimzi-kafka-operator.2d31a2b6, traccar__traccar.dc1dfe15, weibocom__motan.4c18b71e,
                YoKeyword__Fragmentation.0394930a, youlookwhat__CloudReader.f5b9e67e, ZCShou__GoGoGo.de0d5961,
                ZhongFuCheng3y__austin.4c921ea0, zxing__zxing.50799640]
    set: {unsupported: "no language part builds Java, and its image has a build of the code without the bug"}
  - match: {profile: doctrine__dbal.acb68b38}
    set: {unsupported: "no language part builds PHP, and its image has a build of the code without the bug"}

  # Other versions of node.
  - match: {profile: [fosrl__pangolin.e4d4c628, markedjs__marked.dbf29d91, MetaMask__metamask-extension.5b029fa6]}
    set: {conda: [nodejs=24]}
  - match:
      profile: [advplyr__audiobookshelf.626596b1, aidenybai__million.13406265, ajayyy__SponsorBlock.dfddffbc,
                akiran__react-slick.97442318, antvis__G2.e58f72b1, anuraghazra__github-readme-stats.3e974011,
                Automattic__mongoose.5f57a5bb, axios__axios.ef36347f, balderdashy__sails.ffebacc5,
                bootstrap-vue__bootstrap-vue.9a246f45, bpampuch__pdfmake.719e7314, calcom__cal.com.3c1d9068,
                caolan__async.23dbf76a, ChatGPTNextWeb__NextChat.c3b8c158, codex-team__editor.js.90d6dec9,
                davila7__claude-code-templates.734b8a50, emotion-js__emotion.b882bcba, enzymejs__enzyme.61e1b47c,
                expressjs__express.ef5f2e13, expressjs__multer.b6e4b1f6, facebookexperimental__Recoil.c1b97f3a,
                foambubble__foam.2cac8162, foliojs__pdfkit.d0108157, forwardemail__superagent.cec26064,
                forwardemail__supertest.14d905dc, iamkun__dayjs.c8a26460, jantimon__html-webpack-plugin.9a39db80,
                jaredpalmer__formik.91475adb, JedWatson__react-select.052e864b, jorgebucaran__hyperapp.5a113fa0,
                josdejong__mathjs.04e6e2d7, kentcdodds__cross-env.9951937a, koajs__koa.0a6afa5a,
                mholt__PapaParse.b10b87ef, Modernizr__Modernizr.1d4c9cee, necolas__react-native-web.a9de220b,
                Netflix__falcor.39d64776, nightwatchjs__nightwatch.54c8550c, parallax__jsPDF.e6cf03db,
                pmndrs__react-spring.2ff6de7a, pmndrs__react-three-fiber.9525ea0d, pqina__filepond.38294959,
                react-hook-form__react-hook-form.3adba2b8, reactjs__react-transition-group.2989b5b8,
                recharts__recharts.5108cfdf, Redocly__redoc.d41fd46f, redux-saga__redux-saga.a4ace10d,
                remy__nodemon.daad5c16, retejs__rete.2aae1995, segmentio__evergreen.9b774aee,
                serverless__serverless.de62c71e, shadcn-ui__ui.28ebf1b8, stan-smith__FossFLOW.daa0dd3b,
                styled-components__styled-components.2bd64021, sveltejs__svelte.6c9717a9,
                tremorlabs__tremor-npm.7613bff6, typestack__class-validator.977d2c70, umijs__qiankun.693cdde7,
                vercel__satori.6203e870, websockets__ws.726c3732]
    set: {conda: [nodejs=18]}
  - match:
      profile: [apache__echarts.6be0e145, backstage__backstage.f2fc1def, better-auth__better-auth.71a0297b,
                carloscuesta__gitmoji.72dd6f38, CherryHQ__cherry-studio.b767d6e2, coder__code-server.e90504b8,
                directus__directus.ac922d18, DIYgod__RSSHub.ee161b72, dream-num__univer.cc701579,
                elbywan__wretch.661865a6, gka__chroma.js.498427ea, graphile__crystal.65b3b40b,
                h5bp__html5-boilerplate.ac08a17c, highlightjs__highlight.js.5697ae51,
                immutable-js__immutable-js.879adab5, inversify__InversifyJS.fdd91868,
                invertase__react-native-firebase.7df61307, ionic-team__ionicons.a9d1b7e2,
                ixartz__Next-js-Boilerplate.503d2665, kriskowal__q.d180f4a0, lerna__lerna.215ff002,
                lobehub__lobehub.c576a13a, markmap__markmap.205367a2, microsoft__vscode.4166e90a,
                mifi__lossless-cut.26013077, mochajs__mocha.410ce0d2, mrdoob__three.js.73b3f248,
                mui__material-ui.1a233f88, n8n-io__n8n.cfd59cc5, nanobrowser__nanobrowser.322384f8, nuxt__nuxt.06533105,
                prisma__prisma.f6b1ac64, PrismJS__prism.31b467fa, puppeteer__puppeteer.f4c9feef, Qix-__color.fef7b619,
                refined-github__refined-github.d4a7c3fb, RSSNext__Folo.62efdd29, trpc__trpc.2f40ba93,
                trpc__trpc.5845dc28, usebruno__bruno.80e09d1a, vitejs__vite.8b47ff76]
    set: {conda: [nodejs=22]}

  # Test commands, log parsers and options for CMake.
  - match: {profile: clap-rs__clap.3716f9f4}
    set: {test: make test-full ARGS=--verbose}
  - match: {profile: hyperium__hyper.c88df788}
    set: {test: cargo test --verbose --features full}
  - match: {profile: [rust-itertools__itertools.041c733c, uuid-rs__uuid.2fd9b614]}
    set: {test: cargo test --verbose --all-features}
  - match: {profile: tokio-rs__tokio.ab3ff69c}
    set: {test: cargo test --verbose --features full -- --skip try_exists}
  - match: {profile: rust-lang__mdBook.37273ba8}
    set: {test: cargo test --workspace --verbose}
  - match: {profile: BurntSushi__ripgrep.3b7fd442}
    set: {test: cargo test --all --verbose}
  - match: {profile: huggingface__tokenizers.ecad3f18}
    set: {test: 'cd ~/testbed/tokenizers && cargo test --verbose'}
  - match: {profile: markedjs__marked.dbf29d91}
    set: {test: NO_COLOR=1 node --test, parser: smith_node}
  - match:
      profile: [babel__babel.2ea3fc8f, bootstrap-vue__bootstrap-vue.9a246f45, emotion-js__emotion.b882bcba,
                segmentio__evergreen.9b774aee]
    set: {test: yarn jest --verbose, parser: jest}
  - match:
      profile: [akiran__react-slick.97442318, anuraghazra__github-readme-stats.3e974011, iamkun__dayjs.c8a26460,
                layui__layui.abdb748b, pqina__filepond.38294959, tj__commander.js.395cf714]
    set: {test: npm test -- --verbose, parser: jest}
  - match:
      profile: [advplyr__audiobookshelf.626596b1, Automattic__mongoose.5f57a5bb, expressjs__express.ef5f2e13,
                nightwatchjs__nightwatch.54c8550c]
    set: {test: npm test -- --verbose, parser: mocha}
  - match: {profile: axios__axios.ef36347f}
    set: {test: 'npm run test:mocha -- --verbose', parser: mocha}
  - match: {profile: caolan__async.23dbf76a}
    set: {test: npm run mocha-node-test -- --verbose, parser: mocha}
  - match: {profile: sveltejs__svelte.6c9717a9}
    set: {test: pnpm test -- --verbose, parser: smith_vitest}
  - match:
      profile: [apache__echarts.6be0e145, elbywan__wretch.661865a6, immutable-js__immutable-js.879adab5,
                mrdoob__three.js.73b3f248]
    set: {test: npm run test -- --verbose, parser: jest}
  - match: {profile: [h5bp__html5-boilerplate.ac08a17c, highlightjs__highlight.js.5697ae51, Qix-__color.fef7b619]}
    set: {test: npm run test -- --verbose, parser: mocha}
  - match: {profile: [bpampuch__pdfmake.719e7314, PrismJS__prism.31b467fa]}
    set: {test: npm run test, parser: mocha}
  - match: {profile: gka__chroma.js.498427ea}
    set: {test: npm run test -- --run, parser: smith_vitest}
  - match: {profile: kriskowal__q.d180f4a0}
    set: {test: npm run test -- --verbose --reporter spec, parser: mocha}
  - match:
      profile: [foliojs__pdfkit.d0108157, redux-saga__redux-saga.a4ace10d, Shopify__draggable.8a1eed57,
                welldone-software__why-did-you-render.3ec3512d]
    set: {test: yarn test --verbose, parser: jest}
  - match:
      profile: [expressjs__multer.b6e4b1f6, forwardemail__supertest.14d905dc, hexojs__hexo.1fd997c3,
                josdejong__jsoneditor.0319b213, nock__nock.e7418da2, serverless__serverless.de62c71e,
                websockets__ws.726c3732]
    set: {test: npm test -- --reporter spec, parser: mocha}
  - match: {profile: josdejong__mathjs.04e6e2d7}
    set: {test: 'npm run test:src -- --reporter spec', parser: mocha}
  - match: {profile: koajs__koa.0a6afa5a}
    set: {test: node --test, parser: mocha}
  - match: {profile: mochajs__mocha.410ce0d2}
    set: {test: 'npm run test-node:unit', parser: mocha}
  - match: {profile: necolas__react-native-web.a9de220b}
    set: {test: 'npm run unit:dom -- --verbose', parser: jest}
  - match:
      profile: [11ty__eleventy.e9a16667, hakimel__reveal.js.becc9bd1, mholt__PapaParse.b10b87ef, nestjs__nest.346c9543,
                novnc__noVNC.d44f7e04, remarkjs__react-markdown.fda7fa56, riot__riot.32aecfaa,
                sindresorhus__type-fest.051325ac, typicode__json-server.f5dfdaff]
    set: {test: npm test, parser: mocha}
  - match: {profile: svg__svgo.c06d8f68}
    set: {test: yarn cross-env NODE_OPTIONS=--experimental-vm-modules jest --maxWorkers=4 --verbose, parser: jest}
  - match: {profile: usebruno__bruno.80e09d1a}
    set: {test: npm test --workspaces --if-present -- --verbose, parser: jest}
  - match: {profile: webtorrent__webtorrent.fd8f39e1}
    set: {test: 'npx tape test/*.js test/node/*.js', parser: mocha}
  - match: {profile: GoogleChrome__workbox.1893b3f6}
    set: {test: npm run test_node -- --verbose, parser: mocha}
  - match: {profile: HabitRPG__habitica.e0af620b}
    set: {test: 'npm run test:api:unit -- --verbose', parser: mocha}
  - match: {profile: Modernizr__Modernizr.1d4c9cee}
    set: {test: npm test -- --verbose --reporter spec, parser: mocha}
  - match: {profile: [jantimon__html-webpack-plugin.9a39db80, Netflix__falcor.39d64776]}
    set: {test: 'npm run test:only -- --verbose', parser: jest}
  - match: {profile: Unitech__pm2.ff1ca974}
    set: {test: 'npm run test:unit -- --reporter spec', parser: mocha}
  - match: {profile: balderdashy__sails.ffebacc5}
    set: {test: npm run custom-tests -- --reporter spec, parser: mocha}
  - match: {profile: brianc__node-postgres.ecff60dc}
    set:
      test: 'service postgresql start && sleep 5 && sudo -u postgres psql -c "ALTER USER postgres WITH PASSWORD
        ''postgres'';" && export PGPASSWORD=postgres && export PGUSER=postgres && export PGHOST=localhost && yarn test'
      parser: mocha
  - match: {profile: davila7__claude-code-templates.734b8a50}
    set: {test: 'cd api && npm test -- --verbose', parser: jest}
  - match: {profile: enzymejs__enzyme.61e1b47c}
    set: {test: 'npm run react 16 && npm run test:only -- --reporter spec', parser: mocha}
  - match: {profile: facebookexperimental__Recoil.c1b97f3a}
    set: {test: yarn relay, parser: jest}
  - match: {profile: forwardemail__superagent.cec26064}
    set:
      test: './node_modules/.bin/mocha --require should --trace-warnings --throw-deprecation --reporter spec --slow 2000
        --timeout 5000 --exit test/*.js test/node/*.js'
      parser: mocha
  - match:
      profile: [CopilotKit__CopilotKit.fd993504, date-fns__date-fns.dd663983, handsontable__handsontable.e71f0f42,
                markmap__markmap.205367a2, react-hook-form__react-hook-form.3adba2b8, remix-run__react-router.445eacd5,
                statelyai__xstate.1710ace0]
    set: {test: pnpm test, parser: jest}
  - match: {profile: hapijs__joi.481e270e}
    set: {test: 'npx lab -t 100 -a @hapi/code -L -Y -v', parser: mocha}
  - match:
      profile: [ant-design__ant-design.ef322504, homebridge__homebridge.3a341e08, jorgebucaran__hyperapp.5a113fa0,
                recharts__recharts.5108cfdf, retejs__rete.2aae1995, typestack__class-validator.977d2c70,
                umami-software__umami.860e6390]
    set: {test: npm test, parser: jest}
  - match: {profile: louislam__uptime-kuma.5d955f95}
    set: {test: npm run test-backend, parser: mocha}
  - match: {profile: marko-js__marko.24b9402c}
    set: {test: env MARKO_DEBUG=1 ./node_modules/.bin/mocha --reporter spec, parser: mocha}
  - match: {profile: mdx-js__mdx.00046053}
    set: {test: npm run test-api --workspaces --if-present, parser: mocha}
  - match: {profile: mui__material-ui.1a233f88}
    set: {test: 'pnpm test:node run', parser: smith_vitest}
  - match: {profile: [parallax__jsPDF.e6cf03db, voideditor__void.17e7a5b1]}
    set: {test: npm run test-node, parser: mocha}
  - match: {profile: reactjs__react-transition-group.2989b5b8}
    set: {test: npm run testonly, parser: jest}
  - match: {profile: remy__nodemon.daad5c16}
    set:
      test: 'for FILE in test/**/*.test.js; do echo $FILE; TEST=1 ./node_modules/.bin/mocha --exit --timeout 30000 $FILE
        || true; sleep 1; done'
      parser: mocha
  - match: {profile: webpack__webpack.24e3c2d2}
    set: {test: 'yarn test:base --verbose --testMatch ''<rootDir>/test/*.basictest.js''', parser: jest}
  - match: {profile: [ixartz__Next-js-Boilerplate.503d2665, kentcdodds__cross-env.9951937a, lerna__lerna.215ff002]}
    set: {test: npm test, parser: smith_vitest}
  - match: {profile: [labring__FastGPT.cfded3af, trpc__trpc.2f40ba93, verdaccio__verdaccio.cda2467f]}
    set: {test: pnpm test, parser: smith_vitest}
  - match: {profile: ChatGPTNextWeb__NextChat.c3b8c158}
    set: {test: 'node --no-warnings --experimental-vm-modules $(yarn bin jest) --ci --forceExit', parser: jest}
  - match: {profile: CherryHQ__cherry-studio.b767d6e2}
    set: {test: 'pnpm vitest run --reporter=verbose --silent --passWithNoTests || true', parser: jest}
  - match: {profile: DIYgod__RSSHub.ee161b72}
    set: {test: pnpm vitest run, parser: smith_vitest}
  - match: {profile: Dokploy__dokploy.1e7522d1}
    set: {test: pnpm --filter dokploy run test --run --reporter=verbose, parser: jest}
  - match: {profile: Effect-TS__effect.5df4da10}
    set: {test: pnpm vitest run, parser: jest}
  - match: {profile: FuelLabs__fuels-ts.b3f37c91}
    set: {test: 'pnpm test:node', parser: smith_vitest}
  - match: {profile: GLips__Figma-Context-MCP.c7304173}
    set: {test: pnpm test -- src/tests/benchmark.test.ts, parser: jest}
  - match: {profile: JedWatson__react-select.052e864b}
    set: {test: npx jest --coverage --no-cache, parser: jest}
  - match: {profile: MetaMask__metamask-extension.5b029fa6}
    set:
      test: 'yarn test:unit --ci --reporters=default --reporters=jest-junit --outputFile=test-results.xml'
      parser: jest
  - match: {profile: NativeScript__NativeScript.3d6a4392}
    set: {test: npx nx run-many --target=test --all --parallel=1 --verbose, parser: smith_vitest}
  - match: {profile: [formbricks__formbricks.4b0c5186, RSSNext__Folo.62efdd29, solidjs__solid.a0524c06]}
    set: {test: pnpm run test, parser: smith_vitest}
  - match: {profile: ReactiveX__rxjs.c15b37f8}
    set: {test: 'yarn nx run rxjs:test --reporter spec', parser: mocha}
  - match: {profile: Redocly__redoc.d41fd46f}
    set: {test: npm run unit, parser: jest}
  - match: {profile: [bvaughn__react-window.2b982512, TanStack__query.d6884583]}
    set: {test: 'pnpm run test:ci', parser: jest}
  - match: {profile: Unleash__unleash.120f50bc}
    set: {test: NODE_ENV=test PORT=4243 npx vitest run --config vitest.unit.config.ts src/lib, parser: smith_vitest}
  - match: {profile: aidenybai__million.13406265}
    set: {test: pnpm vitest run --reporter=verbose, parser: jest}
  - match: {profile: ajayyy__SponsorBlock.dfddffbc}
    set: {test: npx jest, parser: jest}
  - match: {profile: alan2207__bulletproof-react.63f68340}
    set: {test: 'VITE_APP_API_URL=http://localhost:3000 yarn vitest run', parser: jest}
  - match: {profile: ant-design__ant-design-pro.607e63f4}
    set: {test: npm test -- --ci --colors --no-cache, parser: smith_vitest}
  - match: {profile: antvis__G2.e58f72b1}
    set: {test: npm test -- --reporter=default, parser: jest}
  - match: {profile: antvis__G6.91c0ac85}
    set: {test: pnpm -r test, parser: jest}
  - match: {profile: aws__aws-cdk.17f69d67}
    set: {test: 'cd packages/@aws-cdk/cx-api && yarn test', parser: jest}
  - match: {profile: backstage__backstage.f2fc1def}
    set:
      test: 'NODE_OPTIONS=''--no-node-snapshot --experimental-vm-modules'' yarn backstage-cli repo test --runInBand
        --no-cache --watchAll=false packages/errors'
      parser: jest
  - match: {profile: balena-io__etcher.a79db1db}
    set:
      test: 'npx mocha -r ts-node/register ''tests/shared/**/*.spec.ts'' --reporter spec --timeout 10000'
      parser: mocha
  - match: {profile: better-auth__better-auth.71a0297b}
    set: {test: pnpm test -- --reporter=default, parser: smith_vitest}
  - match: {profile: bluesky-social__social-app.cbd48c85}
    set:
      test: yarn jest --ci --forceExit --reporters=default --reporters=jest-junit --outputFile=test_output.txt
      parser: jest
  - match: {profile: [bytedance__UI-TARS-desktop.3f254968, trpc__trpc.5845dc28]}
    set: {test: pnpm test -- --run, parser: jest}
  - match: {profile: calcom__cal.com.3c1d9068}
    set: {test: TZ=UTC yarn vitest run --reporter=verbose, parser: smith_vitest}
  - match: {profile: carloscuesta__gitmoji.72dd6f38}
    set: {test: pnpm turbo run test, parser: jest}
  - match: {profile: chakra-ui__chakra-ui.527a04c7}
    set: {test: pnpm test run, parser: jest}
  - match: {profile: cline__cline.b5b503dd}
    set: {test: 'npm run test:unit', parser: jest}
  - match: {profile: coder__code-server.e90504b8}
    set: {test: 'npm run test:unit -- --ci --colors --reporters=default', parser: jest}
  - match: {profile: codex-team__editor.js.90d6dec9}
    set: {test: 'xvfb-run yarn test:e2e', parser: jest}
  - match: {profile: continuedev__continue.437ac08a}
    set: {test: 'cd core && npx vitest run --reporter=verbose', parser: jest}
  - match: {profile: [conventional-changelog__commitlint.5635cf0a, tldraw__tldraw.9b55464f]}
    set: {test: yarn vitest run --reporter=verbose, parser: jest}
  - match: {profile: directus__directus.ac922d18}
    set: {test: 'pnpm --recursive --filter ''!tests-blackbox'' test', parser: smith_vitest}
  - match: {profile: dream-num__univer.cc701579}
    set: {test: pnpm test -- --passWithNoTests --reporter=verbose, parser: smith_vitest}
  - match: {profile: excalidraw__excalidraw.f39ac4a6}
    set: {test: 'yarn test:app --watch=false', parser: jest}
  - match: {profile: fabricjs__fabric.js.6742471c}
    set: {test: 'npm run test:vitest', parser: smith_vitest}
  - match: {profile: foambubble__foam.2cac8162}
    set: {test: 'xvfb-run -a yarn workspace foam-vscode test:unit', parser: jest}
  - match: {profile: fosrl__pangolin.e4d4c628}
    set: {test: 'find server -name "*.test.ts" -exec npx tsx {} \;', parser: mocha}
  - match: {profile: [google-gemini__gemini-cli.1b274b08, typestack__class-validator.977d2c70]}
    set: {test: 'npm run test:ci', parser: jest}
  - match: {profile: graphile__crystal.65b3b40b}
    set: {test: yarn jest --ci --color=false utils/lru utils/tamedevil utils/pg-sql2, parser: jest}
  - match: {profile: humanlayer__12-factor-agents.d20c7283}
    set: {test: 'cd packages/walkthroughgen && npm test', parser: jest}
  - match: {profile: inversify__InversifyJS.fdd91868}
    set: {test: pnpm run test, parser: mocha}
  - match: {profile: invertase__react-native-firebase.7df61307}
    set: {test: 'yarn jest --ci --colors 2>&1 | tee test_output.txt', parser: jest}
  - match: {profile: ionic-team__ionicons.a9d1b7e2}
    set: {test: npm run test.spec -- --ci --no-cache --verbose, parser: jest}
  - match: {profile: jacomyal__sigma.js.13062dc5}
    set: {test: 'npm run test:unit --workspace=@sigma/test', parser: smith_vitest}
  - match: {profile: janhq__jan.affbde58}
    set: {test: yarn test, parser: jest}
  - match: {profile: jaredpalmer__formik.91475adb}
    set: {test: yarn test -- --no-cache --verbose, parser: jest}
  - match: {profile: jestjs__jest.905bcbce}
    set: {test: yarn jest --ci, parser: jest}
  - match: {profile: langchain-ai__langchainjs.41bfea51}
    set: {test: 'pnpm test:unit', parser: smith_vitest}
  - match: {profile: lobehub__lobehub.c576a13a}
    set: {test: pnpm run test-app, parser: jest}
  - match: {profile: mapbox__mapbox-gl-js.9236fbb0}
    set: {test: npm run test-unit, parser: smith_vitest}
  - match: {profile: marmelab__react-admin.823caa0b}
    set: {test: yarn test-unit-ci, parser: jest}
  - match: {profile: mayooear__ai-pdf-chatbot-langchain.4bb98092}
    set:
      test: yarn workspace backend jest --testPathIgnorePatterns integration.test.ts state.test.ts --passWithNoTests
      parser: jest
  - match: {profile: medusajs__medusa.3eb69ebd}
    set: {test: yarn jest --ci --colors --maxWorkers=2 packages/medusa/src, parser: jest}
  - match: {profile: microsoft__vscode.4166e90a}
    set:
      test: 'npm run compile && ./node_modules/.bin/mocha test/unit/node/index.js --delay --ui=tdd --timeout=5000 --exit
        --reporter mocha-junit-reporter --reporter-options mochaFile=./test-results.xml || true'
      parser: mocha
  - match: {profile: mifi__lossless-cut.26013077}
    set: {test: yarn test run, parser: smith_vitest}
  - match: {profile: mswjs__msw.3a7b4510}
    set: {test: 'pnpm test:unit --run', parser: smith_vitest}
  - match: {profile: n8n-io__n8n.cfd59cc5}
    set:
      test: pnpm turbo run test --filter=n8n-workflow --filter=n8n-core -- --reporter=default --reporter=junit
        --outputFile=results.xml
      parser: jest
  - match: {profile: nanobrowser__nanobrowser.322384f8}
    set: {test: pnpm -F chrome-extension test, parser: smith_vitest}
  - match: {profile: nrwl__nx.4f02c6b5}
    set: {test: pnpm nx test nx --verbose, parser: mocha}
  - match: {profile: nuxt__nuxt.06533105}
    set: {test: 'pnpm test:unit', parser: jest}
  - match: {profile: ourongxing__newsnow.951241bf}
    set: {test: pnpm exec vitest run -c vitest.config.ts, parser: jest}
  - match: {profile: [payloadcms__payload.8f660355, ueberdosis__tiptap.2d6de06c]}
    set: {test: 'pnpm run test:unit', parser: smith_vitest}
  - match: {profile: plait-board__drawnix.a046d152}
    set: {test: npx nx run-many -t test --no-cloud --skip-nx-cache, parser: mocha}
  - match: {profile: pmndrs__react-spring.2ff6de7a}
    set: {test: 'yarn test:unit --ci --colors=false', parser: jest}
  - match: {profile: pmndrs__react-three-fiber.9525ea0d}
    set: {test: yarn test --ci --no-cache --colors false, parser: jest}
  - match: {profile: pmndrs__zustand.99379a6e}
    set: {test: 'pnpm run test:spec', parser: smith_vitest}
  - match: {profile: pnpm__pnpm.47e85018}
    set: {test: pnpm run prepare-fixtures, parser: jest}
  - match: {profile: prisma__prisma.f6b1ac64}
    set:
      test: 'cd packages/get-platform && pnpm exec jest --ci --reporters=default --reporters=jest-junit
        --outputFile=test_output.xml'
      parser: jest
  - match: {profile: privatenumber__tsx.3a3a0071}
    set: {test: node ./dist/cli.mjs tests/index.ts, parser: mocha}
  - match: {profile: puppeteer__puppeteer.f4c9feef}
    set: {test: npm run unit -- --reporter spec, parser: mocha}
  - match: {profile: radix-ui__primitives.90751370}
    set: {test: pnpm run test --run, parser: smith_vitest}
  - match: {profile: readest__readest.9cd88fe8}
    set: {test: 'cd apps/readest-app && npx vitest run --reporter=verbose', parser: smith_vitest}
  - match: {profile: redis__node-redis.ed55918a}
    set: {test: npm test -ws --if-present, parser: mocha}
  - match: {profile: reduxjs__redux-thunk.184205d4}
    set: {test: yarn vitest --run --typecheck, parser: jest}
  - match: {profile: reduxjs__redux.849c8ce5}
    set: {test: yarn vitest --run --reporter=verbose, parser: smith_vitest}
  - match: {profile: refined-github__refined-github.d4a7c3fb}
    set: {test: npm run vitest, parser: smith_vitest}
  - match: {profile: shadcn-ui__ui.28ebf1b8}
    set: {test: pnpm vitest run --reporter=verbose, parser: mocha}
  - match: {profile: sindresorhus__ky.eb5c3eba}
    set: {test: 'npm run build && npx ava --verbose', parser: mocha}
  - match: {profile: stan-smith__FossFLOW.daa0dd3b}
    set: {test: npm test --workspaces --if-present, parser: jest}
  - match: {profile: strapi__strapi.e5b87a54}
    set: {test: 'yarn test:unit', parser: jest}
  - match: {profile: streamich__react-use.9ef95352}
    set: {test: yarn jest --maxWorkers 2 --ci --reporters=default, parser: jest}
  - match: {profile: styled-components__styled-components.2bd64021}
    set: {test: pnpm --filter styled-components test -- --no-cache --verbose, parser: jest}
  - match: {profile: szimek__signature_pad.43989b6d}
    set: {test: yarn test --no-cache --verbose, parser: jest}
  - match: {profile: tailwindlabs__tailwindcss.df96ea5e}
    set: {test: cargo test -- --nocapture, parser: smith_vitest}
  - match: {profile: [tinacms__tinacms.dffb104f, vercel__satori.6203e870]}
    set: {test: pnpm run test, parser: jest}
  - match: {profile: transloadit__uppy.89fbbc72}
    set: {test: 'yarn workspace @uppy/core test --run', parser: jest}
  - match: {profile: tremorlabs__tremor-npm.7613bff6}
    set: {test: 'pnpm tests --ci --colors --reporters=default 2>&1 | tee test_output.txt', parser: jest}
  - match: {profile: typescript-eslint__typescript-eslint.8a95834b}
    set: {test: 'export NX_DAEMON=false && pnpm run build && pnpm run test', parser: smith_vitest}
  - match: {profile: umijs__qiankun.693cdde7}
    set: {test: pnpm -r run test, parser: smith_vitest}
  - match: {profile: vadimdemedes__ink.e8b08e75}
    set: {test: FORCE_COLOR=true ./node_modules/.bin/ava --verbose, parser: mocha}
  - match: {profile: vitejs__vite.8b47ff76}
    set: {test: pnpm run test-unit, parser: smith_vitest}
  - match: {profile: xyflow__xyflow.39ff6e94}
    set: {test: pnpm run typecheck, parser: jest}
  - match: {profile: jqlang__jq.b9e19de7}
    set: {test: make check, parser: jq}
  - match: {profile: valkey-io__valkey.fc7c04e4}
    set: {test: TERM=dumb ./runtest --durable, parser: redis}
  - match: {profile: ArthurSonzogni__FTXUI.f73d92d3}
    set: {test: 'cd build && ./ftxui-tests --gtest_color=no', parser: smith_gtest, cmake: '-DFTXUI_BUILD_TESTS=ON'}
  - match: {profile: LibreSprite__LibreSprite.85ced3b6}
    set: {test: 'cd build && ninja -k 0 || true', parser: ctest, cmake: '-DENABLE_TESTS=ON -DBUILD_TESTING=ON'}
  - match: {profile: Neargye__magic_enum.c1aa6de9}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DMAGIC_ENUM_OPT_BUILD_TESTS=ON -DMAGIC_ENUM_OPT_BUILD_EXAMPLES=OFF'
  - match: {profile: OpenRCT2__OpenRCT2.f228d738}
    set:
      test: 'cd build && ./openrct2-cli scan-objects && ctest --verbose --output-on-failure --rerun-failed --repeat
        until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DWITH_TESTS=ON -DBUILD_SHARED_LIBS=ON'
  - match: {profile: OpenTTD__OpenTTD.ae80a47c}
    set:
      test: 'cd build && ctest --verbose --output-on-failure'
      parser: ctest
      cmake: '-DOPTION_DEDICATED=ON -DBUILD_TESTING=ON -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: Qv2ray__Qv2ray.d5c5aeb3}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=ON'
  - match: {profile: Tencent__rapidjson.24b5e7a8}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DRAPIDJSON_BUILD_TESTS=ON -DRAPIDJSON_BUILD_EXAMPLES=OFF -DRAPIDJSON_BUILD_THIRDPARTY_GTEST=ON'
  - match: {profile: WasmEdge__WasmEdge.cb41f751}
    set:
      test: 'export LD_LIBRARY_PATH="/app/build/lib/api:$LD_LIBRARY_PATH" && cd build && ctest --verbose
        --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DWASMEDGE_BUILD_TESTS=ON'
  - match: {profile: WerWolv__ImHex.f4768420}
    set:
      test: 'cd build && ctest --verbose --output-on-failure'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DIMHEX_OFFLINE_BUILD=ON -DIMHEX_STRIP_RELEASE=OFF -DIMHEX_IGNORE_GPU=ON
        -DIMHEX_USE_SYSTEM_FMT=OFF'
  - match: {profile: albertlauncher__albert.897c7797}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTS=ON -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: apache__brpc.d22fa17f}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: smith_gtest
      cmake: '-DBUILD_UNIT_TESTS=ON'
  - match:
      profile: [aristocratos__btop.abcb906c, bblanchon__ArduinoJson.aa7fbd6c, google__bloaty.a277a440,
                gperftools__gperftools.a4724315]
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON'
  - match: {profile: arvidn__libtorrent.f0f8a352}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1 -j$(nproc)'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -Dbuild_tests=ON -Dbuild_examples=OFF -Dbuild_tools=OFF'
  - match: {profile: aseprite__aseprite.da0d3228}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DLAF_BACKEND=none -DENABLE_TESTS=ON'
  - match: {profile: avast__retdec.8be53bbd}
    set:
      test: 'find build/tests -name "retdec-tests-*" -type f -executable -exec {} --gtest_color=no \;'
      parser: smith_gtest
      cmake: '-DRETDEC_TESTS=ON -DRETDEC_ENABLE_ALL=ON'
  - match: {profile: azerothcore__azerothcore-wotlk.3ffbbe98}
    set: {test: 'cd build && ./src/test/unit_tests --gtest_color=no', parser: smith_gtest, cmake: '-DBUILD_TESTING=ON'}
  - match: {profile: brndnmtthws__conky.4f829244}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON -DBUILD_X11=ON -DBUILD_NCURSES=ON -DBUILD_LUA_CAIRO=OFF -DMAINTAINER_MODE=ON'
  - match: {profile: cuberite__cuberite.7fd3fa5c}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DSELF_TEST=ON -DNO_NATIVE_OPTIMIZATION=ON -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: danmar__cppcheck.67606e6e}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTS=ON -DREGISTER_TESTS=ON'
  - match: {profile: diasurgical__DevilutionX.afdaa2ac}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON -DDEBUG=OFF -DNONET=ON -DENABLE_LTO=OFF -DCMAKE_INTERPROCEDURAL_OPTIMIZATION=OFF'
  - match: {profile: doctest__doctest.1da23a3e}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DDOCTEST_WITH_TESTS=ON -DDOCTEST_WITH_EXAMPLES=ON'
  - match: {profile: doxygen__doxygen.cbd8c4bc}
    set: {test: 'cd build && ctest --verbose --output-on-failure', parser: ctest, cmake: '-DBUILD_TESTING=ON'}
  - match: {profile: drogonframework__drogon.34955222}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: endless-sky__endless-sky.f1dba50f}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=OFF -DES_USE_SYSTEM_LIBRARIES=ON -DBUILD_TESTING=ON'
  - match: {profile: falcosecurity__falco.43aaffc4}
    set:
      test: 'cd build && ./unit_tests/falco_unit_tests'
      parser: smith_gtest
      cmake: '-DUSE_BUNDLED_DEPS=ON -DBUILD_FALCO_UNIT_TESTS=ON -DBUILD_DRIVER=OFF -DBUILD_FALCO_MODERN_BPF=OFF
        -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: gabime__spdlog.472945ba}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DSPDLOG_BUILD_TESTS=ON'
  - match: {profile: ggerganov__ggwave.3b877d07}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DGGWAVE_BUILD_TESTS=ON -DGGWAVE_BUILD_EXAMPLES=OFF'
  - match: {profile: google__benchmark.eed8f5c6}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBENCHMARK_DOWNLOAD_DEPENDENCIES=ON -DBENCHMARK_ENABLE_TESTING=ON -DBENCHMARK_ENABLE_GTEST_TESTS=ON
        -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: google__draco.b91aa918}
    set: {test: ./build/draco_tests --gtest_color=no, parser: smith_gtest, cmake: '-DDRACO_TESTS=ON'}
  - match: {profile: google__glog.53d58e45}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON -DBUILD_SHARED_LIBS=ON'
  - match: {profile: google__googletest.5a9c3f9e}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: smith_gtest
      cmake: '-Dgtest_build_tests=ON'
  - match: {profile: google__highway.224b014b}
    set:
      test: 'cd build && ctest --verbose --output-on-failure -j $(nproc) --timeout 300'
      parser: ctest
      cmake: '-DBUILD_TESTING=ON -DHWY_WARNINGS_ARE_ERRORS=OFF -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: google__leveldb.ac691084}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DLEVELDB_BUILD_TESTS=ON -DLEVELDB_BUILD_BENCHMARKS=ON -DCMAKE_CXX_STANDARD=17'
  - match: {profile: google__sentencepiece.0f4ca43a}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DSPM_BUILD_TEST=ON'
  - match: {profile: google__snappy.da459b52}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DSNAPPY_BUILD_TESTS=ON -DSNAPPY_BUILD_BENCHMARKS=OFF'
  - match: {profile: halide__Halide.c2a6e34e}
    set:
      test: 'cd build && ctest -R "^_test_internal$" --verbose'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DWITH_TEST_CORRECTNESS=ON -DWITH_TEST_ERROR=OFF -DWITH_TEST_GENERATOR=OFF
        -DWITH_PYTHON_BINDINGS=OFF'
  - match: {profile: input-leap__input-leap.34a34fb2}
    set:
      test: 'cd /app/build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DINPUTLEAP_BUILD_TESTS=ON -DINPUTLEAP_BUILD_GUI=OFF'
  - match: {profile: jbeder__yaml-cpp.2e6383d2}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: smith_gtest
      cmake: '-DYAML_CPP_BUILD_TESTS=ON -DYAML_CPP_BUILD_TOOLS=ON'
  - match: {profile: keepassxreboot__keepassxc.5bd42c47}
    set:
      test: 'export CTEST_OUTPUT_ON_FAILURE=1 && xvfb-run -a --server-args=''-screen 0 1024x768x24'' ninja -C build
        test'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DWITH_XC_ALL=ON -DWITH_TESTS=ON -DWITH_GUI_TESTS=ON'
  - match: {profile: ledger__ledger.920059e6}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=ON -DBUILD_TESTS=ON'
  - match: {profile: leejet__stable-diffusion.cpp.f0f641a1}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DGGML_BUILD_TESTS=ON'
  - match: {profile: leethomason__tinyxml2.3324d04d}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-Dtinyxml2_BUILD_TESTING=ON -DBUILD_TESTING=ON'
  - match: {profile: libcpr__cpr.22a41e60}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCPR_BUILD_TESTS=ON -DCPR_BUILD_TESTS_SSL=ON -DCPR_BUILD_TESTS_PROXY=OFF -DCPR_CURL_USE_LIBPSL=OFF'
  - match: {profile: microsoft__GSL.756c91ab}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DGSL_TEST=ON'
  - match: {profile: mumble-voip__mumble.997ecba9}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-Dtests=ON -Dserver=OFF -Dclient=ON -Dice=OFF'
  - match: {profile: ninja-build__ninja.cc60300a}
    set: {test: ./build/ninja_test, parser: smith_gtest, cmake: '-DBUILD_TESTING=ON'}
  - match: {profile: oatpp__oatpp.f83d648f}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DOATPP_BUILD_TESTS=ON'
  - match: {profile: open-source-parsers__jsoncpp.e799ca05}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DJSONCPP_WITH_TESTS=ON -DJSONCPP_WITH_POST_BUILD_UNITTEST=OFF'
  - match: {profile: openMVG__openMVG.c76d8724}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=RELEASE -DOpenMVG_BUILD_TESTS=ON -DOpenMVG_BUILD_EXAMPLES=OFF
        -DOpenMVG_BUILD_SOFTWARES=ON'
  - match: {profile: opencv__opencv.aea90a9e}
    set: {test: 'cd build && ./bin/opencv_test_core --gtest_color=no --gtest_filter=-*OCL*', parser: smith_gtest}
  - match: {profile: polybar__polybar.f99e0b1c}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: smith_gtest
      cmake: '-DBUILD_TESTS=ON -DENABLE_ALSA=ON -DENABLE_PULSEAUDIO=ON -DENABLE_I3=ON -DENABLE_MPD=ON
        -DENABLE_NETWORK=ON -DENABLE_CURL=ON -DBUILD_DOC=OFF'
  - match: {profile: recastnavigation__recastnavigation.13f43344}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DRECASTNAVIGATION_DEMO=OFF -DRECASTNAVIGATION_TESTS=ON'
  - match: {profile: skypjack__entt.e08302e1}
    set:
      test: 'cd build_dir && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DENTT_BUILD_TESTING=ON'
  - match: {profile: sqlitebrowser__sqlitebrowser.95f92180}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DENABLE_TESTING=ON -DFORCE_INTERNAL_QSCINTILLA=ON'
  - match: {profile: supercollider__supercollider.438bf480}
    set:
      test: 'export QT_QPA_PLATFORM=offscreen && cd build && ctest --verbose --output-on-failure --rerun-failed --repeat
        until-pass:1'
      parser: ctest
      cmake: '-DCMAKE_BUILD_TYPE=Release -DSC_IDE=OFF -DBUILD_TESTING=ON -DNATIVE=OFF'
  - match: {profile: taskflow__taskflow.d8776bc0}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DTF_BUILD_TESTS=ON'
  - match: {profile: uxlfoundation__oneTBB.3ebfedd8}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DTBB_TEST=ON -DCMAKE_BUILD_TYPE=Release'
  - match: {profile: zeromq__libzmq.51a5a9cb}
    set:
      test: 'cd build && ctest --verbose --output-on-failure --rerun-failed --repeat until-pass:1'
      parser: ctest
      cmake: '-DBUILD_TESTS=ON -DBUILD_SHARED=ON -DBUILD_STATIC=ON'

  # These profiles cannot be built.
  - match:
      profile: [Alexays__Waybar.d527ccd4, aria2__aria2.b4fd7cb1, diegomura__react-pdf.ee5c96b8,
                drizzle-team__drizzle-orm.a086f59f, duckdb__duckdb.cb9e7c21, hotwired__stimulus.422eb81f,
                impress__impress.js.c9f6c674, jashkenas__backbone.e8bc45ac, jquery__jquery.c28c26ae,
                lballabio__QuantLib.a05b6ab3, LibreCAD__LibreCAD.7a288fff, luanti-org__luanti.fc363085,
                luau-lang__luau.54a2ea00, microsoft__AirSim.13448700, microsoft__TypeScript.0a74ec4e,
                piskelapp__piskel.51373322, snapcast__snapcast.439dc886, teambit__bit.2d92cae7,
                zaphoyd__websocketpp.4dfe1be7]
    set: {unsupported: no runner reads the log of its tests}
  - match:
      profile: [code-yeongyu__oh-my-opencode.976ffaeb, GitbookIO__gitbook.81f8ddcf, honojs__hono.f7d272ab,
                OpenCut-app__OpenCut.e84c0cfd, sql-js__sql.js.52e5649f, thedotmack__claude-mem.1341e93f]
    set: {unsupported: it is built with bun or emscripten}
  - match:
      profile: [dragonflydb__dragonfly.14103bde, grpc__grpc.9d7a53ea, mosra__magnum.f3a4ce7d, ossrs__srs.6e2392f3,
                scylladb__seastar.7e457cf7]
    set: {unsupported: "it is not built with CMake in the folder `build`"}

  - match: {profile: jqlang__jq.b9e19de7}
    set: {conda: [bison, flex]}
  - match: {profile: valkey-io__valkey.fc7c04e4}
    set: {conda: [tk, pkg-config]}
  - match: {profile: caolan__async.23dbf76a}
    set: {hide: [dist]} # a release of the project, which has the code without the bug
  - match: {profile: markedjs__marked.dbf29d91}
    set: {without: [marked-repo]} # an archive of the project on GitHub, which only its tools read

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
                r1chardj0n3s__parse.30da9e4f, caolan__async.23dbf76a, markedjs__marked.dbf29d91]
    set: {has_run: true}
