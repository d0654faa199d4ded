# shellcheck shell=bash
# Reports what an install downloaded into its private uv cache, in UV_CACHE_DIR. caches/wheels.rs reads the output.
#
# The script first removes the entries that came from the shared cache, and those that an offline run of the same
# install could not use. What is left is what the install downloaded. Any of the folders may be missing, so errors are
# ignored.
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
rm -rf sdists-v*/{editable,path} builds-v* interpreter-v*
find {simple,flat-index}-v* archive-v0 -maxdepth 4 -type l -lname '/*' -delete
# Remove the wheels that came from the shared cache, and uv's files beside them. Each wheel is a link into the
# private cache's archive-v0. The previous command deleted that folder's link to the shared cache, so these wheels are
# the broken links.
find wheels-v* -xtype l -printf '%p\0%p.http\0%p.msgpack\0%p.lock\0' | xargs -0 rm -f
find wheels-v* -type d -empty -delete

find wheels-v* -type l -printf 'downloaded %p\n'
[[ -z $(find sdists-v*/{pypi,index,url,git} -mindepth 1 -print -quit) ]] || echo 'some packages were built from source'
exit 0
