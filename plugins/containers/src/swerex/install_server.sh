# shellcheck shell=sh
# Finds a Python that has SWE-ReX, an HTTP server that runs commands, and sets $python to it. If the image has no such
# Python, this script installs SWE-ReX into $install_dir, which needs the network. It exits if that fails.
install_dir=/var/tmp/.prebake/swe-rex
requirement=swe-rex==1.4.0

# If the image has SWE-ReX, the #! line of its program `swerex-remote` names the right Python. That line may hold
# arguments too, so $python is never quoted.
find_server() {
    image_python=$(sed -n '1s/^#! *//p' "$(command -v swerex-remote)" 2> /dev/null)
    check="import sys; sys.path.insert(0, '$install_dir'); import swerex"
    for python in "$image_python" $install_dir/bin/python python3; do
        [ -n "$python" ] && $python -c "$check" 2> /dev/null && return
    done
    return 1
}

# Usage: install_in_venv PYTHON
install_in_venv() {
    "$1" -m venv --clear $install_dir && $install_dir/bin/python -m pip install --quiet $requirement
}

# The first Python on the PATH may be a project's, which may be too old. The system's own is then tried.
if ! find_server; then
    python3 -m pip install --quiet --target $install_dir $requirement ||
        install_in_venv python3 || install_in_venv /usr/bin/python3
    find_server || exit
fi
