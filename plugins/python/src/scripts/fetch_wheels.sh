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
