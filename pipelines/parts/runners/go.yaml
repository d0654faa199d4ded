# The test runners of Go. docs/languages.md describes the keys of a record.
tables:
  runners:
    defaults:
      go: &go
        command: go test -v "${@:-./...}"
        select: {files: ["*_test.go"], folders: true}
        patterns: ['^--- (?<status>PASS|FAIL|SKIP): (?<name>.+) \(.+\)$']
        protected:
          tests: ["*_test.go"]
          settings: [go.work, go.env]
          helpers: [testdata/, vendor/, testutil*/, testhelper*/]
          project: [go.mod, go.sum]
          project_words: ["=>"]
        signs:
          a link to another package's private function: '^//go:linkname'
          text that reads as a test result: '["`].*(--- PASS|=== RUN)'
      gotest: *go

      smith_go:
        <<: *go
        patterns: ['^--- (?<status>PASS|FAIL|SKIP): (?<name>\S+)', '^(?<status>FAIL):?\s?(?<name>.+?)\s']
