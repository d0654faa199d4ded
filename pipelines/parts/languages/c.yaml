# C and C++, with make or CMake. docs/languages.md describes the keys.
tables:
  languages:
    defaults:
      c: &c
        # CMake 4 refuses the many projects that ask for a version before 3.5.
        packages: [cmake=3.31, autoconf, automake, libtool]
        tools: [gcc, g++, make]
        env: # these let a build find the libraries of `conda_packages`
          CMAKE_PREFIX_PATH: /opt/prebake/conda
          PKG_CONFIG_PATH: /opt/prebake/conda/lib/pkgconfig
          CPPFLAGS: -isystem /opt/prebake/conda/include
          LDFLAGS: -L/opt/prebake/conda/lib -Wl,-rpath,/opt/prebake/conda/lib
        bin: bin
        dependencies: !file wrap_compilers.sh
        # The tests show whether a failed build matters.
        install: |
          if [ -f CMakeLists.txt ]; then
              cmake -S . -B build $CMAKE_OPTIONS
              cmake --build build -j "$PREBAKE_CORES" || true
          else
              if [ -f configure.ac ] && [ ! -f configure ]; then autoreconf --install; fi
              if [ -f configure ]; then ./configure; fi
              make -j "$PREBAKE_CORES" || true
          fi
        runner: c
        marked_by: [CMakeLists.txt, configure.ac, Makefile]
        code: ["*.[ch]", "*.cc", "*.[ch]pp", "*.[ch]xx", "*.hh"]
      cpp: *c
