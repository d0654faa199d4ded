# shellcheck shell=bash
# Usage: enable_offline_build.sh SITE_PACKAGES CHECKOUT MODULE_FILE SETTINGS_FILE PTH_LINE
#
# Puts offline_build.py (MODULE_FILE) into a venv, as the package _prebake_build. PTH_LINE is the line that imports it.
# Prints `installed NAME from FOLDER` for each project that pip or uv installed from a folder of CHECKOUT.
site_packages=$1 checkout=$2 module_file=$3 settings_file=$4 pth_line=$5
cd "$site_packages" || exit

mkdir -p _prebake_build
cat "$module_file" > _prebake_build/__init__.py
cat "$settings_file" > _prebake_build/settings.json
printf %s "$pth_line" > prebake-build.pth

# An installer records in direct_url.json where a package came from, if that was not an index.
url_pattern='"url": *"file://([^"]*)"'
for file in *.dist-info/direct_url.json; do
    [[ -f $file && $(< "$file") =~ $url_pattern ]] || continue
    printf -v folder %b "${BASH_REMATCH[1]//%/\\x}"
    if [[ -d $folder && $folder/ == "$checkout"/* ]]; then
        echo "installed ${file%%-*} from $folder"
    fi
done
