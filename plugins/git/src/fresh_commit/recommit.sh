# shellcheck shell=bash
# Usage: recommit.sh COMMIT_DATE
#
# Replaces the repository's history with a single commit of the tracked files, and deletes every other git object.
export GIT_AUTHOR_DATE=$1 GIT_COMMITTER_DATE=$1

# Unpack git's pack files into one file for each object. This saves space, because prebake stores identical files only
# once. `git prune` below leaves the files of the kept objects unchanged, so checkouts can share those files.
for pack in .git/objects/pack/*.pack; do
    [[ -f $pack ]] || continue
    mv "$pack" "$TMPDIR/objects.pack"
    rm -f "${pack%.pack}".*
    git unpack-objects -q < "$TMPDIR/objects.pack"
done

git add --update
commit=$(git commit-tree -m 'Initial commit' "$(git write-tree)")
rm -rf .git/{logs,packed-refs,shallow,ORIG_HEAD,FETCH_HEAD} .git/refs/{heads,tags,remotes}/*
echo "$commit" > .git/refs/heads/main
echo 'ref: refs/heads/main' > .git/HEAD
git prune --expire=now
