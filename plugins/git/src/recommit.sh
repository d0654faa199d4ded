# Makes the index the only commit, and drops every other object. Objects are kept one to a file, so that a
# later run of this can take some away and still share the rest.
cd /testbed
export GIT_AUTHOR_DATE=2020-01-01T00:00:00Z GIT_COMMITTER_DATE=2020-01-01T00:00:00Z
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
