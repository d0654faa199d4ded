# Makes the venv $2 on the interpreter in $1, whose folder in `lib` is $3.
# $4 is its `activate`, and $5 its overlay, if it has one.
"$1/bin/python" -Im venv --without-pip "$2"
# Uv cannot drive this one, so it needs a pip to start with.
[[ $3 != python3.5 ]] || "$2/bin/python" -Im ensurepip --default-pip
rm -f "$2"/bin/[Aa]ctivate*
cat "$4" > "$2/bin/activate"

if [[ $5 ]]; then
    printf '[ ! -d %q ] || PATH=%q:$PATH\n' "$5/bin" "$5/bin" >> "$2/bin/activate"
    # Path files are read in order of name, just after their own folder was added.
    "$2/bin/python" -IS - "$5/lib/$3/site-packages" > "$2/lib/$3/site-packages/0-prebake-overlay.pth" <<'PYTHON'
import sys
print(
    "import os, site, sys; p = %r; p in sys.path or not os.path.isdir(p)"
    " or (sys.path.insert(len(sys.path) - 1, p), site.addsitedir(p))" % sys.argv[1]
)
PYTHON
fi
