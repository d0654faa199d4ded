# shellcheck shell=bash
# The functions with which a JavaScript project's packages are chosen and installed. They start in a folder that has
# only the manifests. If SCRIPTS_OF is set, only the packages that it names may run their install scripts. The
# packages that WITHOUT names are not installed.

export npm_config_fetch_retries=2 npm_config_cache=$TMPDIR/npm
export XDG_CACHE_HOME=$TMPDIR/cache XDG_DATA_HOME=$TMPDIR/data XDG_STATE_HOME=$TMPDIR/state

resolve_packages() {
    [[ -f package.json ]] || return 0
    local resolve=(npm install --package-lock --package-lock-only --ignore-scripts --lockfile-version=2
        --omit-lockfile-registry-resolved ${CUTOFF:+"--before=$CUTOFF"})
    "${resolve[@]}" || "${resolve[@]}" --legacy-peer-deps
}

install_packages() {
    [[ -f package.json ]] || return 0
    remove_own_scripts
    [[ -z $WITHOUT ]] || remove_unwanted_packages
    local wanted manager=npm
    # This is a text such as `pnpm@9.7.0`, or is empty.
    wanted=$(node -p '(require("./package.json").packageManager || "").split("+")[0]')
    if [[ -f pnpm-lock.yaml ]]; then
        manager=pnpm
        install_with_pnpm "$wanted"
    elif [[ -f yarn.lock && ! -f package-lock.json ]]; then
        install_with_yarn "$wanted"
    else
        local options=(${SCRIPTS_OF:+--ignore-scripts})
        npm ci "${options[@]}" || npm install --legacy-peer-deps "${options[@]}"
    fi
    # shellcheck disable=SC2086 # The variable is a list of names.
    [[ -z $SCRIPTS_OF ]] || "$manager" rebuild $SCRIPTS_OF
    [[ $PATCH_IS_BUG != true ]] || replace_own_releases
}

# The project's own scripts need its source files, so they run in a later step.
remove_own_scripts() {
    find . -name package.json -type f -exec node -e '
        const fs = require("fs");
        for (const path of process.argv.slice(1)) {
          try {
            fs.writeFileSync(path, JSON.stringify({ ...JSON.parse(fs.readFileSync(path)), scripts: undefined }));
          } catch (error) {
            // The data of a test may be broken on purpose.
          }
        }' {} +
}

remove_unwanted_packages() {
    node -e '
        const fs = require("fs");
        const unwanted = process.env.WITHOUT.split(" ").flatMap((name) => [name, "node_modules/" + name]);
        for (const path of ["package.json", "package-lock.json"].filter(fs.existsSync)) {
          const manifest = JSON.parse(fs.readFileSync(path), (key, value) => unwanted.includes(key) ? undefined : value);
          fs.writeFileSync(path, JSON.stringify(manifest));
        }'
}

install_with_pnpm() {
    local release=$1
    if [[ $release != pnpm@* ]]; then
        case $(sed -n "s/^lockfileVersion: ['\"]*//p" pnpm-lock.yaml) in
            5*) release=pnpm@7 ;;
            6*) release=pnpm@8 ;;
            *) release=pnpm@9 ;;
        esac
    fi
    npm install --global "$release"
    # The store is not kept, so its files are copied and not linked.
    pnpm install --no-frozen-lockfile --package-import-method copy ${SCRIPTS_OF:+--ignore-scripts}
}

install_with_yarn() {
    local registry
    registry=$(npm config get registry)
    if grep -q '^__metadata:' yarn.lock; then
        local version=4
        [[ $1 != yarn@[3-9]* ]] || version=${1#yarn@}
        npm install --global "@yarnpkg/cli-dist@$version"
        YARN_NPM_REGISTRY_SERVER=$registry YARN_GLOBAL_FOLDER=$TMPDIR/yarn YARN_CACHE_FOLDER=$TMPDIR/yarn/cache \
            YARN_ENABLE_IMMUTABLE_INSTALLS=false yarn install ${SCRIPTS_OF:+--mode=skip-build}
    else
        npm install --global yarn@1
        # Yarn 1 downloads from the addresses in the lock file, whichever registry is set.
        sed -i "s|https://registry\.\(yarnpkg\.com\|npmjs\.org\)/|${registry%/}/|" yarn.lock
        yarn install --non-interactive --no-default-rc --registry "$registry" --cache-folder "$TMPDIR/yarn" \
            ${SCRIPTS_OF:+--ignore-scripts}
    fi
}

# A release of the project has the code without the bug. The packages that depend on one get the checkout instead.
replace_own_releases() {
    local name folder
    name=$(node -p 'require("./package.json").name || ""')
    while IFS= read -r -d '' folder; do
        rm -rf -- "$folder"
        ln -sr . "$folder"
    done < <(find . -type d -path "*/node_modules/$name" -prune -print0)
}
