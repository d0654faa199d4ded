# Fills uv's private cache from the shared cache in $1. Uv replaces an entry by renaming a new file over it, so it never
# writes through a link. Another install may be adding entries, so errors are ignored.
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
cp -rsn "$1"/{simple,flat-index}-v* .
# These small records are copied, because uv ignores one that is a link.
cp -rPn "$1"/wheels-v* .
# The records find the unpacked wheels through this link. See fetch_wheels.sh.
mkdir -p archive-v0
ln -sT "$1/archive-v0" archive-v0/shared
exit 0
