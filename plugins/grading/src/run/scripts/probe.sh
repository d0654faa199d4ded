# usage: probe.sh install NAME SOURCE TEST_FILE..., or probe.sh collect NAME - TEST_FILE...
# It prints a line for each test file, which changes if the file does. After an empty line it prints the probe's records.
action=$1 name=$2 source=$3
shift 3
[[ $# == 0 ]] || command -p stat -c '%i %z|%n' -- "$@" 2> /dev/null
echo
for site in ${VIRTUAL_ENV:+"$VIRTUAL_ENV"/lib/python*/site-packages}; do
    if [[ $action == install && -d $site ]]; then
        cp -- "$source" "$site/$name.py" && : > "$site/$name.records" &&
            # Path files are read in order of name, so the probe starts before any code of the project.
            echo "import sys, $name; del sys.modules['$name']" > "$site/0-$name.pth" || exit
    elif [[ -f $site/$name.records ]]; then
        command -p cat -- "$site/$name.records"
    fi
done
