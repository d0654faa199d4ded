# shellcheck shell=bash
# Downloads the modules of both versions of a Go project's manifests.

# Once a day, go removes the entries of its build cache whose files are old, as all stored files are. This wrapper tells
# it that this has just been done.
mkdir -p "$GOPATH/bin" "$GOCACHE"
cat > "$GOPATH/bin/go" << 'END'
#!/bin/sh
date +%s 2> /dev/null > "$GOCACHE/trim.txt"
exec /opt/prebake/conda/bin/go "$@"
END
chmod +x "$GOPATH/bin/go"

[[ -f go.mod && ! -f vendor/modules.txt ]] || exit 0
go mod download
if [[ -f $MANIFESTS/before/go.mod ]]; then
    cp -a "$MANIFESTS/before" "$TMPDIR/before"
    cd "$TMPDIR/before" && go mod download
fi
