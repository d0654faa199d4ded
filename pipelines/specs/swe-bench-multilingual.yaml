# The toolchain of each repository of SWE-bench Multilingual. A row's `version` is the number of its pull request.
# docs/swe-bench-multilingual.md describes the keys. The versions are those of swebench 4.1.0.

defaults:
  language: unknown
  conda: []
  tools: []
  env: {}
  setup: ""
  scripts_of: ""
  has_run: false

entries:
  # Rust.
  - match:
      repo: [burntsushi/ripgrep, sharkdp/bat, astral-sh/ruff, tokio-rs/tokio, tokio-rs/axum, uutils/coreutils,
             nushell/nushell]
    set: {language: rust, conda: [rust=1.81]}
  - match: {repo: astral-sh/ruff}
    set: {conda: [rust=1.84]}
  - match: {repo: astral-sh/ruff, version: ["15309", "15330", "15356", "15394"]}
    set: {conda: [rust=1.83]}
  - match: {repo: nushell/nushell}
    set: {conda: [rust=1.77], tools: [pkg-config], system_packages: [libssl-dev]}
  - match: {repo: nushell/nushell, version: "13605"}
    set: {conda: [rust=1.78]}
  - match: {repo: nushell/nushell, version: "13831"}
    set: {conda: [rust=1.79]}

  # JavaScript and TypeScript. Some of their packages download a browser as they are installed, which no listed test
  # needs. So only esbuild may run its install script.
  - match:
      repo: [axios/axios, babel/babel, facebook/docusaurus, immutable-js/immutable-js, mrdoob/three.js, preactjs/preact,
             vuejs/core]
    set: {language: javascript, conda: [nodejs=20], scripts_of: esbuild}
  - match: {repo: axios/axios}
    set: {build: ""} # the package that one fix adds is installed already
  - match: {repo: immutable-js/immutable-js}
    set:
      conda+: [jq]
      build: npm run build || true # it removes the old build first, and fails at its end, where it asks a web site for sizes
  - match: {repo: babel/babel}
    set: {tools: [make]}
  # The official images have Google Chrome.
  - match: {repo: preactjs/preact}
    set: {tools: [chromium], env: {CHROME_BIN: /usr/lib/chromium/chromium}, setup: npm run --if-present postinstall}
  - match: {repo: preactjs/preact, version: {to: "3689"}}
    set: {conda: [nodejs=18]}
  - match: {repo: preactjs/preact, version: {to: "3062"}}
    set: {conda: [nodejs=16]}
  - match: {repo: preactjs/preact, version: {to: "2896"}}
    set: {conda+: [openssl=1.1.1]} # webpack 4 uses a hash that OpenSSL 3 lacks

  # Go.
  - match: {repo: [caddyserver/caddy, gin-gonic/gin, gohugoio/hugo, hashicorp/terraform, prometheus/prometheus]}
    set: {language: go, conda: [go=1.23]}
  - match: {repo: caddyserver/caddy, version: ["4774", "4943"]}
    set: {conda: [go=1.18]}
  - match: {repo: caddyserver/caddy, version: "5626"}
    set: {conda: [go=1.19]}
  - match: {repo: caddyserver/caddy, version: "5404"}
    set: {conda: [go=1.20]}
  - match: {repo: hashicorp/terraform, version: "34580"}
    set: {conda: [go=1.21]}
  - match: {repo: hashicorp/terraform, version: ["34814", "34900"]}
    set: {conda: [go=1.22]}

  # C and C++. The official scripts of redis, valkey and jq remove all outputs before each run. These builds keep them.
  # They also leave out the compiler's optimizations, which take most of the time of a build.
  - match: {repo: [redis/redis, valkey-io/valkey]}
    set:
      language: c
      conda: [tk, pkg-config]
      env: {OPTIMIZATION: -O0, USE_JEMALLOC: "no"}
      build: make -j "$(nproc)"
  - match: {repo: jqlang/jq}
    set:
      language: c
      conda: [bison, flex]
      setup: |
        autoreconf -fi
        ./configure --with-oniguruma=builtin --disable-valgrind CFLAGS=-O0
      build: make -j "$(nproc)"
  - match: {repo: [fmtlib/fmt, nlohmann/json]}
    set: {language: c, env: {CMAKE_BUILD_TYPE: None, CXXFLAGS: -DNDEBUG}}
  - match: {repo: micropython/micropython}
    set: {language: c, conda: [python=3.10, libffi, pkg-config]}
  - match: {repo: micropython/micropython, version: "10095"}
    set: {setup: sed -i 's/uint mp_import_stat/mp_import_stat_t mp_import_stat/' mpy-cross/main.c}

  # These rows run in their own images.
  - match:
      repo: [apache/druid, apache/lucene, google/gson, javaparser/javaparser, projectlombok/lombok, reactivex/rxjava]
    set: {language: java}
  - match: {repo: [briannesbitt/carbon, laravel/framework, php-cs-fixer/php-cs-fixer, phpoffice/phpspreadsheet]}
    set: {language: php, build: ""} # one row's script downloads packages, which the tests cannot
  - match: {repo: [faker-ruby/faker, fastlane/fastlane, fluent/fluentd, jekyll/jekyll, jordansissel/fpm, rubocop/rubocop]}
    set: {language: ruby}
  - match: {repo: jekyll/jekyll}
    set: {parser: jekyll_minitest}
  - match: {repo: jekyll/jekyll, version: ["8761", "8771"]}
    set: {parser: jekyll_cucumber}

  # A row of each of these repositories has passed.
  - match:
      repo: [axios/axios, burntsushi/ripgrep, fmtlib/fmt, immutable-js/immutable-js, jqlang/jq, preactjs/preact,
             redis/redis, sharkdp/bat, tokio-rs/tokio, vuejs/core]
    set: {has_run: true}
