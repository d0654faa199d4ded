# shellcheck shell=bash
# Installs the probe in the active venv, or prints the results that the probe has written. The probe is a Python module
# that watches the test runner.
#
# usage: probe.sh install MODULE_NAME SOURCE_FILE TEST_FILE...
#        probe.sh collect MODULE_NAME - TEST_FILE...
#
# Both actions first print `INODE CTIME|PATH` for each test file, and then an empty line. A file's line changes if the
# file is modified or replaced. `command -p` ignores PATH, where the code under test could have put its own `stat` or
# `cat`.
action=$1 module=$2 source_file=$3
shift 3
[[ $# == 0 ]] || command -p stat -c '%i %z|%n' -- "$@" 2> /dev/null
echo
for site_packages in ${VIRTUAL_ENV:+"$VIRTUAL_ENV"/lib/python*/site-packages}; do
    if [[ $action == install && -d $site_packages ]]; then
        cp -- "$source_file" "$site_packages/$module.py" || exit
        : > "$site_packages/$module.records" || exit
        # Python executes .pth files in the order of their names, so the probe starts before any code of the project.
        echo "import sys, $module; del sys.modules['$module']" > "$site_packages/0-$module.pth" || exit
    elif [[ -f $site_packages/$module.records ]]; then
        command -p cat -- "$site_packages/$module.records"
    fi
done
