# Fills uv's private cache with links to the entries of the shared cache in $1. Uv replaces an entry by renaming a new
# file over it, so it never writes through a link. Another install may be adding entries, so errors are ignored.
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
cp -rsn "$1"/{simple,flat-index,wheels}-v* .
find wheels-v* -type l -name '*.lock' -delete
# The unpacked wheels come last, so that each entry that was linked above finds its files.
mkdir -p archive-v0
find "$1/archive-v0" -mindepth 1 -maxdepth 1 -exec ln -st archive-v0 {} +
exit 0
