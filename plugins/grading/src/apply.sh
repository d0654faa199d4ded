# usage: apply.sh whole|reverse PATCH, or apply.sh pieces PATCH PIECE...
# Each way of applying changes nothing if it fails.
exactly() {
    git apply --whitespace=nowarn "$@" || git apply --whitespace=nowarn --ignore-whitespace --recount "$@"
}

loosely() {
    # With --force it never takes a hunk for one that was applied already, and so never undoes it.
    local command=(patch --force --fuzz=5 --strip=1 --no-backup-if-mismatch --input="$1" "${@:2}")
    "${command[@]}" --dry-run > /dev/null 2>&1 && "${command[@]}"
}

case $1 in
    whole) exactly "$2" || loosely "$2" ;;
    reverse) exactly "$2" --reverse || loosely "$2" --reverse ;;
    pieces)
        exactly "$2" 2> /dev/null && exit
        for piece in "${@:3}"; do
            if exactly "$piece" 2> "$TMPDIR/refusal"; then
                :
            elif exactly "$piece" --reverse --check 2> /dev/null; then
                echo 'note: the checkout has one of the changes already'
            elif ! loosely "$piece"; then
                cat "$TMPDIR/refusal"
                exit 1
            fi
        done
        ;;
esac
