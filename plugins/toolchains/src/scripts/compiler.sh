#!/usr/bin/env bash
# Stands in for the compiler that it is named after. It preprocesses one source file, and has compile_server.sh compile
# the text. Any other command, and any that the server refuses or fails, goes to the real compiler.
name=${0##*/}
while IFS= read -r real; do
    [[ $real == */prebake-compilers/* ]] || break
done < <(type -aP "$name")
arguments=("$@")

compile_here() {
    exec "$real" "${arguments[@]}"
}

# The file is empty for a moment each time that it is written.
is_server_alive() {
    local now last
    printf -v now '%(%s)T' -1
    read -r last 2> /dev/null < "$PREBAKE_COMPILE_REPLIES/alive"
    ((now - ${last:-now} < 120))
}

[[ -d $PREBAKE_COMPILE_REQUESTS ]] || compile_here
compiles= output= sources=() flags=() preprocessing=() dependencies=
while (($#)); do
    case $1 in
        -c) compiles=1 ;;
        -o) output=$2 && shift ;;
        -MD | -MMD) dependencies+=D && preprocessing+=("$1") ;;
        -MF) dependencies+=F && preprocessing+=("$1" "$2") && shift ;;
        -MT | -MQ) dependencies+=T && preprocessing+=("$1" "$2") && shift ;;
        -[IDU] | -isystem | -iquote | -idirafter | -include) preprocessing+=("$1" "$2") && shift ;;
        -[IDUL]* | -isystem* | -MP | -Wp,-[DU]* | -Wl,*) preprocessing+=("$1") ;;
        # Conda's Pythons name this folder, which holds only a linker.
        -B) [[ $2 == */compiler_compat ]] && shift || compile_here ;;
        -*) flags+=("$1") ;;
        *.c | *.cc | *.cpp | *.cxx) sources+=("$1") ;;
        *) compile_here ;;
    esac
    shift
done
[[ $compiles && $output && ${#sources[@]} == 1 ]] || compile_here
if [[ $dependencies == *D* ]]; then
    # By default, the preprocessor would name the dependency file and its target after its own output.
    [[ $dependencies == *F* ]] || preprocessing+=(-MF "${output%.*}.d")
    [[ $dependencies == *T* ]] || preprocessing+=(-MQ "$output")
fi
language=ii
[[ $name == *++ || ${sources[0]} != *.c ]] || language=i

request=$(mktemp "$PREBAKE_COMPILE_REQUESTS/XXXXXXXXXXXX") || compile_here
reply=$PREBAKE_COMPILE_REPLIES/${request##*/}
if "$real" "${flags[@]}" "${preprocessing[@]}" -E "${sources[0]}" -o "$request.text" 2> /dev/null; then
    printf '%s\n' "$real" "$language" "${flags[@]}" > "$request"
    : > "$request.ready"
    while [[ ! -e $reply.done ]] && is_server_alive; do sleep 0.03; done
fi
rm -f "$request" "$request".{text,ready}
[[ -f $reply.o ]] || compile_here
cat "$reply.log" >&2
cat "$reply.o" > "$output"
