# Prints what an install added to uv's private cache, whose folder of wheels is $1. Then it removes all that an offline
# run of the same install could not use.
set +e
exec 2> /dev/null
cd "$UV_CACHE_DIR" || exit
find "$1" -type f \( -name '*.http' -o -name '*.msgpack' \) | while IFS= read -r path; do
    # The resolver also reads the metadata of wheels that it does not take.
    [[ ! -e ${path%.*}.http ]] || echo "downloaded $path"
done
[[ -z $(find sdists-v*/{pypi,index,url,git} -mindepth 1 -print -quit) ]] || echo 'some packages were built from source'

rm -rf sdists-v*/{editable,path} builds-v* interpreter-v*
find {simple,flat-index,wheels}-v* -type l -lname '/*' -delete
find archive-v0 -maxdepth 1 -type l -delete
exit 0
