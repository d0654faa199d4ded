# Rust, with cargo. docs/languages.md describes the keys.
tables:
  languages:
    defaults:
      rust:
        packages: [rust=1.95]
        tools: [gcc]
        env:
          CARGO_HOME: /opt/prebake/packages/cargo
          # Incremental data and debug information would make a row several times as large.
          CARGO_INCREMENTAL: "0"
          CARGO_PROFILE_DEV_DEBUG: "0"
        bin: cargo/bin
        manifests: ["*Cargo.toml", "*Cargo.lock", .cargo/config*]
        lock_files: [Cargo.lock]
        functions: !file cargo.sh
        resolve: resolve_crates
        dependencies: vendor_crates
        install: cargo test --workspace --tests --no-run || true # the tests show whether a failed build matters
        runner: cargo
        marked_by: [Cargo.toml]
        code: ["*.rs"]
