# usage: apply.sh whole|reverse|exactly PATCH, or apply.sh pieces PIECE...
# It exits with 1 if the patch does not apply. Each way of applying changes nothing if it fails.
type git > /dev/null || exit 2

git_apply() {
    # Names that only Windows forbids are ordinary names here.
    git -c core.protectNTFS=false apply --whitespace=nowarn "$@"
    local code=$?
    # A signal says nothing about the patch.
    ((code <= 128)) || exit "$code"
    return "$code"
}

exactly() {
    git_apply "$@" || git_apply --ignore-whitespace --recount "$@"
}

loosely() {
    # With --force it never takes a hunk for one that was applied already, and so never undoes it.
    local command=(patch --force --fuzz=5 --strip=1 --no-backup-if-mismatch --input="$1" "${@:2}")
    "${command[@]}" --dry-run > /dev/null 2>&1 && "${command[@]}"
}

case $1 in
    whole) exactly "$2" || loosely "$2" || exit 1 ;;
    reverse) exactly "$2" --reverse || loosely "$2" --reverse || exit 1 ;;
    exactly) exactly "$2" || exit 1 ;;
    pieces)
        for piece in "${@:2}"; do
            if exactly "$piece" 2> "$TMPDIR/refusal"; then
                :
            elif exactly "$piece" --reverse --check 2> /dev/null; then
                echo 'note: the checkout has one of the changes already'
            # Unlike git, the program patch writes through links, and so could reach a file under another name.
            elif grep -q 'beyond a symbolic link\|invalid path' "$TMPDIR/refusal" || ! loosely "$piece"; then
                cat "$TMPDIR/refusal"
                exit 1
            fi
        done
        ;;
esac
