# JavaScript and TypeScript, with npm, yarn or pnpm. docs/languages.md describes the keys.
tables:
  languages:
    defaults:
      javascript: &javascript
        packages: [nodejs=22]
        env:
          npm_config_prefix: /opt/prebake/packages/node
          npm_config_cache: /opt/prebake/packages/npm-cache
          npm_config_nodedir: /opt/prebake/conda # node's headers, which a native module would otherwise download
          npm_config_fetch_retries: "0" # with no network, a command then fails at once
          npm_config_update_notifier: "false"
          npm_config_audit: "false"
          npm_config_fund: "false"
          YARN_NODE_LINKER: node-modules
          YARN_ENABLE_TELEMETRY: "0"
        bin: node/bin
        manifests: [package.json, "*/package.json", package-lock.json, npm-shrinkwrap.json, yarn.lock, pnpm-lock.yaml,
                    pnpm-workspace.yaml, .pnpmfile.cjs, .npmrc, .yarnrc*, .yarn/releases/*, .yarn/plugins/*,
                    .yarn/patches/*, patches/*.patch]
        lock_files: [package-lock.json, npm-shrinkwrap.json, yarn.lock, pnpm-lock.yaml]
        functions: !file node.sh
        resolve: resolve_packages
        dependencies: install_packages
        # An install would have run the first two. The tests show whether a failure matters.
        install: for script in postinstall prepare build; do npm run --if-present "$script" || true; done
        runner: javascript
        marked_by: [package.json]
        code: ["*.js", "*.[cm]js", "*.jsx", "*.ts", "*.[cm]ts", "*.tsx", "*.vue"]
      js: *javascript
      typescript: *javascript
      ts: *javascript
