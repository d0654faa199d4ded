#!/usr/bin/env bash
# This wrapper stands in for cc, gcc, c++ and g++ in the sandbox that installs a project's packages. That sandbox
# has no access to the compiler cache.
#
# For a command that compiles one source file, the wrapper only preprocesses the file. It then requests the object
# file from compile_server.sh, which runs in a trusted sandbox. See that script for the format of requests and replies.
# All other commands go to the real compiler. So does a command that the server refuses or fails to compile.

# The real compiler is the first program with this name in the PATH that is not a wrapper.
name=${0##*/}
while IFS= read -r real_compiler; do
    [[ $real_compiler == */prebake-compilers/* ]] || break
done < <(type -aP "$name")
arguments=("$@")

run_real_compiler() {
    exec "$real_compiler" "${arguments[@]}"
}

# Succeeds if the server's last heartbeat is less than two minutes old. An empty heartbeat file counts as alive,
# because the file is empty for a moment each time that the server writes it.
is_server_alive() {
    local now heartbeat
    printf -v now '%(%s)T' -1
    read -r heartbeat 2> /dev/null < "$PREBAKE_COMPILE_REPLIES/alive"
    ((now - ${heartbeat:-now} < 120))
}

[[ -d $PREBAKE_COMPILE_REQUESTS ]] || run_real_compiler

# The arguments are sorted into flags for the server and flags that only the preprocessor needs. `depfile_options`
# records which options for make's dependency files were seen, as letters: D for -MD, F for -MF and T for -MT.
compile_only='' output='' sources=() flags=() preprocessor_flags=() depfile_options=''
while (($#)); do
    case $1 in
        -c) compile_only=1 ;;
        -o) output=$2 && shift ;;
        -MD | -MMD) depfile_options+=D && preprocessor_flags+=("$1") ;;
        -MF) depfile_options+=F && preprocessor_flags+=("$1" "$2") && shift ;;
        -MT | -MQ) depfile_options+=T && preprocessor_flags+=("$1" "$2") && shift ;;
        -[IDU] | -isystem | -iquote | -idirafter | -include) preprocessor_flags+=("$1" "$2") && shift ;;
        -[IDUL]* | -isystem* | -MP | -Wp,-[DU]* | -Wl,*) preprocessor_flags+=("$1") ;;
        # Conda's builds of Python pass `-B .../compiler_compat`. That folder holds only a linker, so the flag is
        # dropped.
        -B) if [[ $2 == */compiler_compat ]]; then shift; else run_real_compiler; fi ;;
        -*) flags+=("$1") ;;
        *.c | *.cc | *.cpp | *.cxx) sources+=("$1") ;;
        *) run_real_compiler ;;
    esac
    shift
done
[[ $compile_only && $output && ${#sources[@]} == 1 ]] || run_real_compiler
if [[ $depfile_options == *D* ]]; then
    # Name the dependency file and its make target after the object file, and not after the preprocessor's output.
    [[ $depfile_options == *F* ]] || preprocessor_flags+=(-MF "${output%.*}.d")
    [[ $depfile_options == *T* ]] || preprocessor_flags+=(-MQ "$output")
fi
# `language` is one of gcc's file extensions for preprocessed source: `ii` for C++, and `i` for C.
language=ii
[[ $name == *++ || ${sources[0]} != *.c ]] || language=i

request=$(mktemp "$PREBAKE_COMPILE_REQUESTS/XXXXXXXXXXXX") || run_real_compiler
reply=$PREBAKE_COMPILE_REPLIES/${request##*/}
if "$real_compiler" "${flags[@]}" "${preprocessor_flags[@]}" -E "${sources[0]}" -o "$request.text" 2> /dev/null; then
    printf '%s\n' "$real_compiler" "$language" "${flags[@]}" > "$request"
    : > "$request.ready"
    while [[ ! -e $reply.done ]] && is_server_alive; do sleep 0.03; done
fi
rm -f "$request" "$request".{text,ready}
[[ -f $reply.o ]] || run_real_compiler
cat "$reply.log" >&2
cat "$reply.o" > "$output"
