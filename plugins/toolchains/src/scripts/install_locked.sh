# Installs a lock with `pip install "$@"`. Its pins, which are the words of $1, hold even if they are from after the
# cut-off date. The date still holds for all else, such as the tools that build them.
export PREBAKE_LOCKED=$1
shift
pip install "$@" && exit
[[ $UV_EXCLUDE_NEWER && $PREBAKE_UV ]] || exit 1

late=()
for pin in $PREBAKE_LOCKED; do
    prebake_uv --dry-run --no-deps "$pin" > /dev/null || late+=("$pin")
done
((${#late[@]})) || exit 1
echo "note: the lock outranks the cut-off date for: ${late[*]}"
printf '%s\n' "${late[@]/==/<=}" > "$TMPDIR/late.txt"
prebake_uv_options=(--build-constraints "$TMPDIR/late.txt")
for pin in "${late[@]}"; do
    prebake_uv_options+=(--exclude-newer-package "${pin%%==*}=false")
done
pip install "$@"
