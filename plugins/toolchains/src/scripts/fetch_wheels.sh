# shellcheck shell=bash
# Usage: fetch_wheels.sh PYTHON PINS_FILE
#
# Downloads wheels for the interpreter PYTHON into the shared uv cache in UV_CACHE_DIR. PINS_FILE has one
# `name==version` on each line. No package is built or imported, so no untrusted code runs.
export UV_PYTHON=$1
pins_file=$2

fetch() {
    local options=(--quiet --no-build --target "$(mktemp -d)" ${PREBAKE_NO_INDEX:+--no-index})
    # The first command downloads the wheels. The second resolves their dependencies without installing anything,
    # because only then does uv cache a wheel's metadata, which an offline install needs.
    "$PREBAKE_UV" pip install "${options[@]}" --no-deps "$@" &&
        "$PREBAKE_UV" pip install "${options[@]}" --dry-run --reinstall --overrides <(printf '%s\n' "$@") "$@"
}
export -f fetch

mapfile -t pins < "$pins_file"
echo "filling the shared cache with: ${pins[*]}"
# Fetching the whole list fails if any pin has no wheel. In that case the pins are fetched one by one.
# shellcheck disable=SC2016 # The inner bash expands $0.
fetch "${pins[@]}" 2> /dev/null || xargs -P 8 -n 1 bash -c 'fetch "$0" || true' < "$pins_file" 2> /dev/null

# Each install has a private uv cache with links into this shared one (see link_wheels.sh). The rest of this script
# makes the new entries usable through those links.
#
# Below, SHARED is the shared cache's folder, and PRIVATE is a private cache's folder. Uv unpacks a wheel into
# SHARED/archive-v0/ID, and writes that ID into a small record (a .http or .rev file). PRIVATE/archive-v0 cannot be a
# link, because it must be writable. PRIVATE/archive-v0/ID cannot be a link either, because uv does not copy from a
# folder that is a link. So each ID in a record is rewritten to shared/ID. In both caches, archive-v0/shared is a link
# to SHARED/archive-v0.
#
# The record is a MessagePack map. In that format, the byte before a short string is 0xa0 plus the string's length. That
# byte is 0xb0 for an ID of 16 characters, and 0xb7 with `shared/` in front.
cd "$UV_CACHE_DIR" || exit
export LC_ALL=C
mkdir -p archive-v0
ln -sT . archive-v0/shared 2> /dev/null || true
find wheels-v* \( -name '*.http' -o -name '*.rev' \) -print0 | xargs -0 -r grep -laZP '\xa2id\xb0' |
    xargs -0 -r sed -i 's|\xa2id\xb0|\xa2id\xb7shared/|'
