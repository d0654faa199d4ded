# The test runners of JavaScript and TypeScript. docs/languages.md describes the keys of a record.
tables:
  runners:
    defaults:
      # For a row that names no runner. It runs the one that the project has installed, and reads the logs of all four.
      javascript: &javascript
        command: |
          npm run --if-present build
          if [ -e node_modules/.bin/vitest ]; then npx vitest run --reporter=verbose "$@"
          elif [ -e node_modules/.bin/jest ]; then npx jest --verbose "$@"
          elif [ -e node_modules/.bin/mocha ]; then npx mocha --exit --reporter=tap "$@"
          else node --test --test-reporter=tap "$@"
          fi
        select:
          files: ["*.test.*[jt]s", "*.test.[jt]sx", "*.spec.*[jt]s", "*.spec.[jt]sx", "/test.*[jt]s",
                  "**/test/**/*.*[jt]s", "**/tests/**/*.*[jt]s", "**/__tests__/**/*.*[jt]s", "**/__tests__/**/*.[jt]sx",
                  "!*.d.ts", "!**/fixtures/**", "!**/__fixtures__/**", "!**/helpers/**"]
        patterns:
          - &skipped_tap '^ok \d+ (?:- )?(?<name>.+?) # (?<status>SKIP|TODO)'
          - &tap '^(?<status>ok|not ok) \d+ (?:- )?(?<name>.+?)(?: # .*)?$'
          - '^(?<status>[✓✔✕×✖○↓])\s+(?<name>.+?)(?:\s\(?[\d.]+\s?m?s\)?)?$'
          - &numbered_failure '^\d+(?<status>\))\s+(?<name>.+?)(?:\s\(\d+\s*m?s\))?$'
        # Any other mark counts as a failure.
        statuses: {✓: passed, ✔: passed, ○: skipped, ↓: skipped, "-": skipped, ◌: skipped, ◦: skipped, ⚪: skipped,
                   TODO: skipped}
        protected:
          tests: ["*.test.*", "*.spec.*", "*.snap", __mocks__/]
          settings: [jest.config.*, jest.setup.*, vitest.config.*, vitest.workspace.*, vitest.setup.*, setupTests.*,
                     .mocharc*, mocha.opts, karma.conf.*, .taprc, .npmrc, .yarnrc*, .pnpmfile.cjs, node_modules/]
          helpers: [test/, tests/, __tests__/, __fixtures__/, /test.js]
          project: [package.json, tsconfig*.json, babel.config.*, .babelrc*, vite.config.*]
          project_words: [test, jest, mocha, karma]
        signs:
          code that replaces a function of the test runner: >-
            \b(assert|expect|should|chai|jest|vi)(\.\w+|\[[^\]]+\])+\s*=[^=>]|\bexpect\.extend\(|\b(global|globalThis|window)(\.|\[['"])(it|test|describe|expect|assert)\b['"\]]*\s*=[^=]
        probe:
          code: !file node_probe.cjs
          env: {NODE_OPTIONS: '--require "{}"'}

      jest: &jest
        <<: *javascript
        command: npm run --if-present build; npx jest --verbose "$@"
        patterns: [&jest_line '^(?<status>[✓✕○])\s+(?<name>.+?)\s*(?:\s\(\d+\s*m?s\))?$']
      vitest:
        <<: *javascript
        command: npm run --if-present build; npx vitest run --reporter=verbose "$@"
        patterns: ['^(?<status>[✓×↓])\s(?<name>.+?)(?:\s(?:\d+\s*m?s?|\[skipped\]))?$']
      mocha:
        <<: *javascript
        command: npm run --if-present build; npx mocha --exit --reporter=spec "$@"
        patterns: ['^(?<status>[✓✔✖-])\s(?<name>.+?)(?:\s\(\d+\s*m?s\))?$', *numbered_failure]
      tap: &tap_runner
        <<: *javascript
        command: npm run --if-present build; node --test --test-reporter=tap "$@"
        patterns: [*skipped_tap, *tap]

      # The rest read logs as the datasets' own parsers of these names do. These are SWE-bench's.
      parse_log_tap: {<<: *tap_runner, patterns: ['^(?<status>ok|not ok) \d+ (?<name>.+)$']}
      jest_json: {<<: *jest, patterns: [&jest_json_line '^\[(?<status>PASSED|FAILED)\]\s(?<name>.+)$']}
      immutable_js: {<<: *jest, patterns: [*jest_line, *jest_json_line]}
      karma: {<<: *javascript, command: npx karma start --single-run, patterns: [], parser: karma}

      # These are SWE-smith's.
      smith_vitest: {<<: *javascript, patterns: ['^(?<status>[✓❯✗○])\s+(?<name>[^(]*?)\s*(?:\(.*)?$']}
      smith_node: {<<: *javascript, patterns: ['^(?<status>[✔✖])\s+(?<name>.*?)\s+\([.\d]+ms\)']}

      # These are SWE-rebench V2's.
      js: &js
        <<: *javascript
        keep_worst: true
        patterns:
          - &rebench_line '^(?<status>[✔-])\s+(?<name>.+?)(?i:\s*(?:\(\s*)?\d+(?:\.\d+)?\s*m?s\s*\)?)?$'
          - '^\d+(?<status>\))\s+(?<name>.+?):$'
          - '^\[W\]\s*\d+(?<status>\))\s+(?<name>.+)$'
      js_2: {<<: *js, patterns: [*rebench_line, *numbered_failure]}
      js_4:
        <<: *js
        patterns:
          - '^(?<status>[✔✓✘✖×○◌◦⚪])\s*(?:\[.*?\]:\s*)?:?\s*(?<name>.+?)(?i:\s*(?:\(\s*)?\d+(?:\.\d+)?\s*m?s\s*\)?)?$'
      npx:
        <<: *javascript
        patterns: ['^(?<status>✔)\s+(?<name>.+?)(?:\s+\(\d+(?:ms)?\))?$', *numbered_failure]
