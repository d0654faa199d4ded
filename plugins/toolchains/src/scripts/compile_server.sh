# Starts a background loop that compiles, through the ccache in $1, what compiler.sh leaves in the folder $2. The
# objects go to the folder $3. Requests come from foreign code, so each is copied first and then checked.
ccache=$1 requests=$2 replies=$3
export CCACHE_NODIRECT=1 CCACHE_NOHASHDIR=1 LC_ALL=C

# An allowed flag can hold no path, so the compiler stays in its empty working directory. A prefix map only renames.
allowed='^-(O[a-z0-9]*|g[0-3]?|w|pipe|pthread|ansi|pedantic|std=[a-z0-9+]+|[Wm][a-z0-9+=_.-]+|f[a-z0-9PICE+-]+(=[a-z0-9]+)?'
allowed+='|f(debug|file|macro)-prefix-map=.*)$'
# These load code, or need other files than the text and the object.
refused='^-f(plugin|[^=]*(profile|coverage|dump|stack-usage|module|opt-info|callgraph|save-))'

compile() {
    local lines flag
    cp "$requests/$1" command && cp "$requests/$1.text" text && mapfile -t lines < command || return
    [[ ${lines[0]##*/} =~ ^(cc|gcc|c\+\+|g\+\+)$ && ${lines[0]} == "$(type -P "${lines[0]##*/}")" ]] || return
    [[ ${lines[1]} == i || ${lines[1]} == ii ]] || return
    for flag in "${lines[@]:2}"; do
        [[ $flag =~ $allowed && ! $flag =~ $refused ]] || return
    done
    mv text "unit.${lines[1]}"
    "$ccache" "${lines[0]}" "${lines[@]:2}" -c "unit.${lines[1]}" -o unit.o 2> "$replies/$1.log" &&
        mv unit.o "$replies/$1.o"
}

answer() {
    local folder
    folder=$(mktemp -d) && (cd "$folder" && compile "$1")
    : > "$replies/$1.done"
    rm -rf "$folder"
}

serve() {
    set +e
    local -A seen
    local path id most
    most=$(nproc)
    while sleep 0.03; do
        for path in "$requests"/*.ready; do
            id=${path##*/}
            id=${id%.ready}
            [[ $id =~ ^[A-Za-z0-9]+$ && -z ${seen[$id]} ]] || continue
            seen[$id]=1
            (($(jobs -rp | wc -l) < most)) || wait -n
            answer "$id" &
        done
    done
}

# The time in this file tells compiler.sh that this sandbox is still running.
heartbeat() {
    while printf '%(%s)T\n' -1 > "$replies/alive"; do sleep 5; done
}

serve < /dev/null &> /dev/null &
heartbeat < /dev/null &> /dev/null &
