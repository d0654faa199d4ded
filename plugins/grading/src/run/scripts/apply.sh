# shellcheck shell=bash
# Applies a patch to the checkout in the working directory. Exits with 1 if the patch does not apply.
#
# usage: apply.sh forward PATCH     tries git, and then the program `patch`, which allows some context to differ (fuzz)
#        apply.sh reverse PATCH     does the same with the reverse of the patch
#        apply.sh no-fuzz PATCH     tries only git
#        apply.sh pieces PATCH...   takes a patch that was split into pieces, and applies each piece like `forward`,
#                                   but skips any piece that is already applied
#
# Each of the functions below changes nothing if it fails.
type git > /dev/null || exit 2

git_apply() {
    # core.protectNTFS=false makes git accept file names that only Windows forbids.
    git -c core.protectNTFS=false apply --whitespace=nowarn "$@"
    local code=$?
    # A code above 128 means that a signal ended git, which says nothing about the patch.
    ((code <= 128)) || exit "$code"
    return "$code"
}

apply_without_fuzz() {
    git_apply "$@" || git_apply --ignore-whitespace --recount "$@"
}

apply_with_fuzz() {
    # With --force, `patch` never assumes that a hunk was applied already, and so never undoes one.
    local command=(patch --force --fuzz=5 --strip=1 --no-backup-if-mismatch --input="$1" "${@:2}")
    "${command[@]}" --dry-run > /dev/null 2>&1 && "${command[@]}"
}

case $1 in
    forward) apply_without_fuzz "$2" || apply_with_fuzz "$2" || exit 1 ;;
    reverse) apply_without_fuzz "$2" --reverse || apply_with_fuzz "$2" --reverse || exit 1 ;;
    no-fuzz) apply_without_fuzz "$2" || exit 1 ;;
    pieces)
        for piece in "${@:2}"; do
            if apply_without_fuzz "$piece" 2> "$TMPDIR/git-errors"; then
                continue
            elif apply_without_fuzz "$piece" --reverse --check 2> /dev/null; then
                echo 'note: the checkout has one of the changes already'
            # Unlike git, `patch` follows symbolic links when it writes. So `patch` must not get a piece whose path git
            # has refused.
            elif grep -q 'beyond a symbolic link\|invalid path' "$TMPDIR/git-errors" || ! apply_with_fuzz "$piece"; then
                cat "$TMPDIR/git-errors"
                exit 1
            fi
        done
        ;;
esac
