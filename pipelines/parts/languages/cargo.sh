# shellcheck shell=bash
# The functions with which Rust's crates are chosen and downloaded. They start in a folder that has only the manifests.

# Copies the manifests in $1 to the new folder $2, and makes empty packages of them. Cargo refuses a manifest whose
# source files are missing.
copy_as_empty_packages() {
    local manifest folder library build_script
    cp -a "$1" "$2"
    while IFS= read -r -d '' manifest; do
        grep -q '^\[package\]' "$manifest" || continue
        folder=${manifest%/*}
        awk '/^\[/ { is_target = /^\[\[(bin|test|bench|example)\]\]/ } !is_target && !/^default-run/' "$manifest" > "$TMPDIR/manifest"
        cp "$TMPDIR/manifest" "$manifest"
        library=$(sed -n '/^\[lib\]/,/^\[/s/^path *= *"\(.*\)".*/\1/p' "$manifest")
        build_script=$(sed -n 's/^build *= *"\(.*\)".*/\1/p' "$manifest")
        install -D -m 644 /dev/null "$folder/${library:-src/lib.rs}"
        install -D -m 644 <(echo 'fn main() {}') "$folder/${build_script:-build.rs}"
    done < <(find "$2" -name Cargo.toml -type f -print0)
}

# Runs cargo with the user's registries, and with a home that is not kept.
cargo_online() {
    mkdir -p "$TMPDIR/cargo"
    [[ -z $PREBAKE_CARGO_CONFIG ]] || cp "$PREBAKE_CARGO_CONFIG" "$TMPDIR/cargo/config.toml"
    CARGO_HOME=$TMPDIR/cargo cargo "$@"
}

# The option for a date is not stable yet, and RUSTC_BOOTSTRAP allows it.
write_lock_file() {
    RUSTC_BOOTSTRAP=1 cargo_online generate-lockfile -Zunstable-options --manifest-path "$TMPDIR/empty/Cargo.toml" "$@"
}

# All releases of a crate from before the date may have been yanked since. Cargo has no option that allows them, so their
# marks are removed from its copy of the index. It must then not update that copy, so missing entries are fetched here.
write_lock_file_with_yanked_crates() {
    local errors crate fetched=" " allowed=" "
    write_lock_file --quiet || true # fetches most entries
    until errors=$(write_lock_file -Zno-index-update ${CUTOFF:+--publish-time "$CUTOFF"} 2>&1); do
        # shellcheck disable=SC2016 # Cargo puts the name in backticks.
        crate=$(sed -n 's/^error: [^`]*`\([A-Za-z0-9_-]*\).*/\1/p' <<< "$errors")
        if [[ $errors == *"no matching package"* && $fetched != *" $crate "* ]]; then
            fetched+="$crate "
            (cd / && cargo_online info --quiet --registry crates-io "$crate" > /dev/null) || true
        elif [[ $crate && $allowed != *" $crate "* ]]; then
            allowed+="$crate "
            echo "note: yanked releases of $crate are allowed, since no other release fits"
            find "$TMPDIR/cargo/registry/index" -type f -iname "$crate" -exec sed -i 's/"yanked": *true/"yanked":false/g' {} +
        else
            echo "$errors"
            return 1
        fi
    done
}

resolve_crates() {
    [[ -f Cargo.toml ]] || return 0
    copy_as_empty_packages "$PWD" "$TMPDIR/empty"
    write_lock_file ${CUTOFF:+--publish-time "$CUTOFF"} || write_lock_file_with_yanked_crates
    # Releases of cargo before 1.78 cannot read version 4, which differs only in how it writes the names of git branches.
    sed 's/^version = 4$/version = 3/' "$TMPDIR/empty/Cargo.lock" > Cargo.lock
}

# Copies the crates of both versions of the manifests to a folder, from which cargo then takes all crates.
vendor_crates() {
    local before=$MANIFESTS/before sync=()
    [[ -f Cargo.toml ]] || return 0
    # The project has its crates in its own repository.
    ! grep -qs '^directory *=' .cargo/config* || return 0
    copy_as_empty_packages "$PWD" "$TMPDIR/after"
    if [[ -f $before/Cargo.toml ]] && ! diff -rq "$before" "$MANIFESTS/after" > /dev/null; then
        copy_as_empty_packages "$before" "$TMPDIR/before"
        [[ -f $before/Cargo.lock ]] || cp Cargo.lock "$TMPDIR/before"
        sync=(--sync "$TMPDIR/before/Cargo.toml")
    fi
    export CARGO_TARGET_DIR=$PWD/target
    cd "$TMPDIR/after" || return
    mkdir -p "$CARGO_HOME"
    cargo_online vendor --versioned-dirs --respect-source-config "${sync[@]}" "$CARGO_HOME/vendor" > "$CARGO_HOME/config.toml"
    [[ $PATCH_IS_BUG != true ]] || compile_crates
}

# Many bugs share one commit, so their crates are compiled here, once. The empty packages' outputs are removed again.
compile_crates() {
    local name
    cargo test --no-run || true
    while read -r name; do
        cargo clean --quiet --package "$name"
    done < <(awk -v RS= -F '"' '/^\[\[package\]\]/ && !/\nsource = / { print $2 }' Cargo.lock)
}
