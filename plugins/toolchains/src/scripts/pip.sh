# Sends `pip install` and `python -m pip install` through uv, and to pip where uv cannot serve.
[[ -z $PREBAKE_COMPILE_REQUESTS ]] || PATH=$TMPDIR/prebake-compilers:$PATH

prebake_uv() {
    "$PREBAKE_UV" pip install --python "$VIRTUAL_ENV/bin/python" --no-sources --no-progress \
        ${PREBAKE_NO_INDEX:+--no-index} "${prebake_uv_options[@]}" "$@" 2>&1 | tee "$TMPDIR/uv.log"
    return "${PIPESTATUS[0]}"
}

# Whether the venv has what the project builds with, which saves making a second one.
prebake_can_build() {
    [[ $PREBAKE_BUILD_REQUIRES ]] &&
        PREBAKE_NO_INDEX=1 UV_FIND_LINKS= prebake_uv --dry-run -r "$PREBAKE_BUILD_REQUIRES" > /dev/null
}

prebake_install() {
    local word uv=$PREBAKE_UV for_uv=() for_pip=(--no-compile) editable= legacy= isolated=1
    for word; do
        case $word in
            -v | -vv | -vvv | --verbose) continue ;;
            -e* | --editable*) editable=1 ;;
            --no-use-pep517) legacy=1 ;;
            --no-build-isolation) isolated= ;;
        esac
        for_uv+=("$word")
    done
    if [[ $editable ]]; then
        for_uv+=(${PREBAKE_UV_EDITABLE:+--config-setting "$PREBAKE_UV_EDITABLE"})
        [[ $legacy ]] || for_pip+=(${PREBAKE_PIP_EDITABLE:+--config-settings "$PREBAKE_PIP_EDITABLE"})
        # No setuptools for Python 3.6 has the hook by which uv makes an editable install.
        [[ ! -d $VIRTUAL_ENV/lib/python3.6 ]] || uv=
    fi
    [[ -z $PREBAKE_AGAIN ]] || for_pip+=(--no-deps --no-build-isolation)
    if [[ $uv && -z $legacy ]]; then
        if [[ $isolated ]] && prebake_can_build && prebake_uv --no-build-isolation "${for_uv[@]}"; then
            return 0
        elif prebake_uv "${for_uv[@]}"; then
            return 0
        elif [[ $UV_EXCLUDE_NEWER$UV_OFFLINE ]] && grep -q 'No solution found' "$TMPDIR/uv.log"; then
            return 1
        fi
        echo 'note: uv could not do this, so pip tries'
    fi
    # The hook in cutoff.py holds pip to the cut-off date.
    command python -m pip install "${for_pip[@]}" "$@"
}

pip() {
    if [[ $1 == install ]]; then prebake_install "${@:2}"; else command pip "$@"; fi
}

pip3() {
    pip "$@"
}

python() {
    if [[ "$1 $2 $3" == '-m pip install' ]]; then prebake_install "${@:4}"; else command python "$@"; fi
}

python3() {
    python "$@"
}
