# shellcheck shell=bash
# Usage: create_venv.sh PYTHON_PREFIX VENV PYTHON_NAME ACTIVATE_FILE OVERLAY
#
# Creates an empty venv. PYTHON_NAME is the name of the interpreter's folder in lib, such as python3.11. ACTIVATE_FILE
# becomes bin/activate. OVERLAY is empty, or a folder that is laid out like a venv. The overlay's packages and
# programs take precedence over those of the new venv.
python_prefix=$1 venv=$2 python_name=$3 activate_file=$4 overlay=$5

"$python_prefix/bin/python" -Im venv --without-pip "$venv"
# Packages are normally installed with uv. It does not support Python 3.5, so a venv of that version gets pip.
[[ $python_name != python3.5 ]] || "$venv/bin/python" -Im ensurepip --default-pip
rm -f "$venv"/bin/[Aa]ctivate*
cat "$activate_file" > "$venv/bin/activate"

if [[ $overlay ]]; then
    # shellcheck disable=SC2016 # $PATH is to be expanded when `activate` runs.
    printf '[ ! -d %q ] || PATH=%q:$PATH\n' "$overlay/bin" "$overlay/bin" >> "$venv/bin/activate"
    # Python appends site-packages to sys.path, and then reads the .pth files in that folder in order of name. The file
    # written here sorts first, and inserts the overlay into sys.path just before site-packages.
    site=lib/$python_name/site-packages
    "$venv/bin/python" -IS - "$overlay/$site" > "$venv/$site/0-prebake-overlay.pth" <<'PYTHON'
import sys
print(
    "import os, site, sys; p = %r; p in sys.path or not os.path.isdir(p)"
    " or (sys.path.insert(len(sys.path) - 1, p), site.addsitedir(p))" % sys.argv[1]
)
PYTHON
fi
