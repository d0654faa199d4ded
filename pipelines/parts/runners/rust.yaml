# The test runners of Rust. docs/languages.md describes the keys of a record.
tables:
  runners:
    defaults:
      cargo: &cargo
        # Doc tests are left out. Their names hold line numbers, and they are compiled anew in each run.
        command: cargo test --workspace --tests --no-fail-fast
        patterns: ['^test\s+(?<name>\S+)(?: - should panic)?\s+\.\.\.\s+(?<status>ok|FAILED)$']
        protected:
          tests: [tests.rs, test.rs, "*.snap", "*.snap.new", target/]
          settings: [.cargo/, rust-toolchain*, .config/nextest.toml, insta.yaml]
          helpers: [tests/, testdata/, test_helpers*, snapshots/]
          project: [Cargo.toml, build.rs]
          project_words: ["[[test]]", harness, autotests, "test ="]
        inline_tests:
          files: ["*.rs"]
          # A module of tests at the top level of a file, as rustfmt writes it.
          pattern: '^#\[cfg\((?:all\()?test\b.*\]\s*(?:^(?:#\[|//).*\s*)*(?:pub\S* )?mod \w+ \{$(?s:.*?)^\}$'
        signs:
          a macro that replaces an assertion: 'macro_rules!\s*(assert(_eq|_ne)?|panic)\b|\bas assert(_eq|_ne)?\b'
          text that reads as a test result: '".*\.\.\. ok\b'

      smith_cargo:
        <<: *cargo
        patterns: ['^(?:test )?(?<name>.*?\S)\s* \.\.\. (?<status>ok|FAILED)']
