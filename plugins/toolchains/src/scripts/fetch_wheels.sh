# Downloads the wheels of the pins in the file $2, for the interpreter $1, into uv's cache. Nothing is built or imported.
export UV_PYTHON=$1

fetch() {
    local options=(--quiet --no-build --target "$(mktemp -d)" ${PREBAKE_NO_INDEX:+--no-index})
    # Only a resolution caches a wheel's metadata, which an offline install needs.
    "$PREBAKE_UV" pip install "${options[@]}" --no-deps "$@" &&
        "$PREBAKE_UV" pip install "${options[@]}" --dry-run --reinstall --overrides <(printf '%s\n' "$@") "$@"
}
export -f fetch

mapfile -t pins < "$2"
echo "filling the shared cache with: ${pins[*]}"
# One pin that has no wheel fails the whole list.
fetch "${pins[@]}" 2> /dev/null || xargs -P 8 -n 1 bash -c 'fetch "$0" || true' < "$2" 2> /dev/null

# A wheel's record names its unpacked folder in archive-v0. A private cache needs an archive-v0 of its own, and uv cannot
# copy from a folder that is itself a link. Each ID therefore becomes shared/ID, where only `shared` is a link.
# The record is a MessagePack map, in which the byte before a short string is 0xa0 plus its length.
cd "$UV_CACHE_DIR"
export LC_ALL=C
mkdir -p archive-v0
ln -sT . archive-v0/shared 2> /dev/null || true
find wheels-v* \( -name '*.http' -o -name '*.rev' \) -print0 | xargs -0 -r grep -laZP '\xa2id\xb0' |
    xargs -0 -r sed -i 's|\xa2id\xb0|\xa2id\xb7shared/|'
