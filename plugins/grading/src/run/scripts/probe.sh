# shellcheck shell=bash
# Installs the probe, or prints the results that the probe has written. The probe is a Python module that watches the
# test runner. `install` prints the folders that get the probe.
#
# usage: probe.sh install MODULE_NAME SOURCE_FILE image|host TEST_FILE...
#        probe.sh collect MODULE_NAME - image|host TEST_FILE...
#
# Both actions first print `INODE CTIME|PATH` for each test file, and then an empty line. A file's line changes if the
# file is modified or replaced. `command -p` ignores PATH, where the code under test could have put its own `stat` or
# `cat`.
action=$1 module=$2 source_file=$3 root=$4
shift 4
[[ $# == 0 ]] || command -p stat -c '%i %z|%n' -- "$@" 2> /dev/null
echo
if [[ $VIRTUAL_ENV ]]; then
    folders=("$VIRTUAL_ENV"/lib/python*/site-packages)
elif [[ $root == image ]]; then
    # The test command may choose any Python of the image: one on the PATH, a venv of the checkout, or one of conda's.
    IFS=: read -ra bins <<< "$PATH"
    folders=()
    for prefix in "${bins[@]%/bin}" .venv venv /opt/*/envs/* /root/*conda*/envs/*; do
        folders+=("$prefix"/lib/python3.*/{site,dist}-packages)
    done
fi
seen=()
for site_packages in "${folders[@]}"; do
    [[ -d $site_packages ]] || continue
    for earlier in "${seen[@]}"; do
        [[ ! $earlier -ef $site_packages ]] || continue 2
    done
    seen+=("$site_packages")
    if [[ $action == install ]]; then
        cp -- "$source_file" "$site_packages/$module.py" || exit
        : > "$site_packages/$module.records" || exit
        # Python executes .pth files in the order of their names, so the probe starts before any code of the project.
        echo "import sys, $module; del sys.modules['$module']" > "$site_packages/0-$module.pth" || exit
        echo "$site_packages"
    elif [[ -f $site_packages/$module.records ]]; then
        command -p cat -- "$site_packages/$module.records"
    fi
done
