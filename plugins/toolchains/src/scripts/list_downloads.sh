# Removes from uv's private cache what came from the shared one, and what an offline run of the same install could not
# use. Then it prints the wheels that are left, which the install downloaded.
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
rm -rf sdists-v*/{editable,path} builds-v* interpreter-v*
find {simple,flat-index}-v* archive-v0 -maxdepth 4 -type l -lname '/*' -delete
# Each wheel is a link into archive-v0, with its records beside it. The link of a shared wheel leads nowhere.
find wheels-v* -xtype l -printf '%p\0%p.http\0%p.msgpack\0%p.lock\0' | xargs -0 rm -f
find wheels-v* -type d -empty -delete

find wheels-v* -type l -printf 'downloaded %p\n'
[[ -z $(find sdists-v*/{pypi,index,url,git} -mindepth 1 -print -quit) ]] || echo 'some packages were built from source'
exit 0
