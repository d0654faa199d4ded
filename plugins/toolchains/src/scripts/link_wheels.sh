# shellcheck shell=bash
# Usage: link_wheels.sh SHARED_CACHE
#
# Each package install has a private uv cache, in UV_CACHE_DIR. This script fills that cache with links to
# the files of SHARED_CACHE, which is read-only here. uv never writes through a link, because it replaces a cache entry
# by renaming a new file over it. Errors are ignored, because other installs may be adding to SHARED_CACHE.
shared_cache=$1
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
# These folders hold the cached pages of package indexes.
cp -rsn "$shared_cache"/{simple,flat-index}-v* .
# These folders hold uv's records: small files that say where each wheel is unpacked. They are copied, because uv
# ignores a record that is a link.
cp -rPn "$shared_cache"/wheels-v* .
# Each record points to $UV_CACHE_DIR/archive-v0/shared/ID (see fetch_wheels.sh). The link below makes that path lead to
# the unpacked wheel in SHARED_CACHE/archive-v0/ID.
mkdir -p archive-v0
ln -sT "$shared_cache/archive-v0" archive-v0/shared
exit 0
