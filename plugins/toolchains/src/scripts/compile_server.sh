# shellcheck shell=bash
# Usage: compile_server.sh CCACHE REQUESTS_FOLDER REPLIES_FOLDER
#
# Starts a background loop that compiles C and C++ sources through ccache. The requests come from compiler_wrapper.sh,
# which runs in another sandbox. Untrusted code in that sandbox could change a request after it was checked. So each
# request is copied first, and the copy is checked. The variable PREBAKE_CORES limits how many compilers run at once.
#
# A request with the id ID is three files:
#   ID        the compiler's path, the language (i for C, ii for C++) and the flags, one on each line
#   ID.text   the preprocessed source
#   ID.ready  written last
# The reply is ID.o if the compilation succeeded, ID.log with the compiler's messages, and then ID.done.
ccache=$1 requests=$2 replies=$3
export CCACHE_NODIRECT=1 CCACHE_NOHASHDIR=1 LC_ALL=C

# The allowed flags cannot hold a path, so they cannot lead the compiler to files outside its empty working directory.
# The -f...-prefix-map flags are the exception, but they only rename paths in the output.
allowed_flag='^-(O[a-z0-9]*|g[0-3]?|w|pipe|pthread|ansi|pedantic|std=[a-z0-9+]+|[Wm][a-z0-9+=_.-]+|f[a-z0-9PICE+-]+(=[a-z0-9]+)?'
allowed_flag+='|f(debug|file|macro)-prefix-map=.*)$'
# These flags are refused even if they match `allowed_flag`. They make the compiler load a plugin, or use files other
# than the source file and the object file.
refused_flag='^-f(plugin|[^=]*(profile|coverage|dump|stack-usage|module|opt-info|callgraph|save-))'

# Checks and compiles one request, in the working directory.
compile() {
    local id=$1 lines flag
    cp "$requests/$id" request && cp "$requests/$id.text" text && mapfile -t lines < request || return
    local compiler=${lines[0]} language=${lines[1]} flags=("${lines[@]:2}")
    [[ ${compiler##*/} =~ ^(cc|gcc|c\+\+|g\+\+)$ && $compiler == "$(type -P "${compiler##*/}")" ]] || return
    [[ $language == i || $language == ii ]] || return
    for flag in "${flags[@]}"; do
        [[ $flag =~ $allowed_flag && ! $flag =~ $refused_flag ]] || return
    done
    mv text "unit.$language"
    "$ccache" "$compiler" "${flags[@]}" -c "unit.$language" -o unit.o 2> "$replies/$id.log" &&
        mv unit.o "$replies/$id.o"
}

# Handles one request in a temporary folder, and marks it as done even if it failed.
handle_request() {
    local id=$1 folder
    folder=$(mktemp -d) && (cd "$folder" && compile "$id")
    : > "$replies/$id.done"
    rm -rf "$folder"
}

# Polls for new requests, and handles as many at a time as there are cores.
serve() {
    set +e
    local -A seen
    local path id max_jobs
    max_jobs=$PREBAKE_CORES
    while sleep 0.03; do
        for path in "$requests"/*.ready; do
            id=${path##*/}
            id=${id%.ready}
            [[ $id =~ ^[A-Za-z0-9]+$ && -z ${seen[$id]} ]] || continue
            seen[$id]=1
            (($(jobs -rp | wc -l) < max_jobs)) || wait -n
            handle_request "$id" &
        done
    done
}

# Keeps writing the time to a file, which tells compiler_wrapper.sh that the server is still running.
heartbeat() {
    while printf '%(%s)T\n' -1 > "$replies/alive"; do sleep 5; done
}

serve < /dev/null &> /dev/null &
heartbeat < /dev/null &> /dev/null &
