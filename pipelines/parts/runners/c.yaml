# The test runners of C and C++. docs/languages.md describes the keys of a record.
tables:
  runners:
    defaults:
      # For a row that names no runner. A failed build ends each command, so that no old test program runs.
      c: &c
        command: |
          if [ -f CMakeLists.txt ]; then cmake --build build -j "$(nproc)" && ctest --test-dir build --output-on-failure
          elif make --dry-run check > /dev/null 2>&1; then make --keep-going check
          else make --keep-going test
          fi
        patterns:
          - &ctest '^\d+/\d+\s+Test\s+#\d+:\s+(?<name>.+?)\s+\.+\s*\**(?<status>Passed|Failed|Skipped|Timeout|Exception|Not Run)'
          - &automake '^(?<status>PASS|FAIL|SKIP|XFAIL):\s(?<name>.+)$'
          - &googletest '^.*\[\s*(?<status>OK|FAILED)\s*\]\s(?<name>.*)\s\(.*\)$'
          - '^(?<status>ok|not ok) \d+ (?:- )?(?<name>.+)$'
        statuses: {ignore: skipped, DISABLED: skipped}
        protected:
          tests: ["test_*.c*", "*[-_]test.c*", "*[-_]tests.c*", "*_unittest.c*", "*.o", "*.lo", "*.a", "*.so", "*.gch"]
          settings: [CTest*.cmake, CMakeCache.txt, CMakeFiles/, GNUmakefile, test-driver, runtest*]
          helpers: [test/, tests/, unittest*/, googletest/, gtest/]
          project: [CMakeLists.txt, "*.cmake", Makefile*, makefile, "*.mk", configure, configure.ac]
          project_words: [test, TEST, check, NDEBUG]
        signs:
          a call that ends the program with success: '\b(_?exit|_Exit|quick_exit)\s*\(\s*(0|EXIT_SUCCESS)\s*\)'
          code that turns assertions off: >-
            ^#\s*(define|undef)\s+(NDEBUG|assert|CHECK|REQUIRE|(EXPECT|ASSERT)_(EQ|NE|TRUE|FALSE|THROW|STREQ))\b|__assert_fail
          text that reads as a test result: '".*(\[ +OK +\]|\[ok\]:|PASS: )'

      ctest: &ctest_runner
        <<: *c
        command: cmake --build build -j "$(nproc)" && ctest --test-dir build --output-on-failure
        patterns: [*ctest]
      googletest:
        <<: *c
        command: cmake --build build -j "$(nproc)" && ctest --test-dir build --verbose
        patterns: [*googletest]
      automake: &automake_runner {<<: *c, command: make --keep-going check, patterns: [*automake]}

      # The rest read logs as the datasets' own parsers of these names do. These are SWE-bench's.
      jq: *automake_runner
      doctest: {<<: *c, patterns: [], parser: doctest}
      micropython_test: {<<: *c, patterns: ['^(?<status>pass|FAIL|skip)\s+(?<name>.+)$']}
      redis:
        <<: *c
        patterns:
          - '^\[(?<status>ok|skip|ignore)\]:\s(?<name>.+?)(?:\s\(\d+\s*m?s\))?$'
          - '^\[(?<status>err)\]:\s(?<name>.+?)(?:\s+in\s+\S+)?(?:\s\(\d+\s*m?s\))?$'

      # This is SWE-smith's.
      smith_gtest: {<<: *c, patterns: ['^\[\s*(?<status>OK|FAILED|SKIPPED|DISABLED)\s*\]\s+(?<name>[^\W\d][\w:/.]*)']}

      # These are SWE-rebench V2's.
      cpp: {<<: *c, keep_worst: true, patterns: ['^(?:.*::)?(?<name>.*?)\s+(?<status>PASSED|FAILED|SKIPPED|ERROR)']}
      cpp_v2: {<<: *c, keep_worst: true, patterns: ['^Test\s+(?<name>.*?)\s+(?<status>passed|failed|skipped)$']}
      cpp_v4: *ctest_runner
