# shellcheck shell=bash
# Usage: install_system.sh PACKAGES PROGRAMS LOCALES
#
# Each argument is a list of names with spaces between them. Installs what the root file system lacks. If that needs apt
# and there is none, prints the missing names and exits with 69.
read -ra packages <<< "$1"
read -ra programs <<< "$2"
read -ra locales <<< "$3"
export LC_ALL=C

missing=()
for package in "${packages[@]}"; do
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2> /dev/null) == installed ]] ||
        missing+=("$package")
done
for program in "${programs[@]}"; do
    case $program in
        # The package libc-bin has this program, but it is useless without the definitions of locales.
        localedef) [[ -d /usr/share/i18n/locales ]] || missing+=(locales) ;;
        gcc | cc) type -P "$program" > /dev/null || missing+=(gcc libc6-dev) ;;
        *) type -P "$program" > /dev/null || missing+=("$program") ;;
    esac
done

if ! type -P apt-get > /dev/null; then
    ((${#missing[@]})) || exit 0
    echo "${missing[*]}"
    exit 69
fi

missing_locales=()
for locale in "${locales[@]}"; do
    [[ -z $(LC_ALL=$locale locale 2>&1 > /dev/null) ]] || missing_locales+=("$locale")
done 2> /dev/null
if ((${#missing_locales[@]})) && [[ ! -d /usr/share/i18n/locales ]]; then
    echo "The locale ${missing_locales[0]} needs the package locales. To go without, pass --set 'locales=[]'."
    missing+=(locales)
fi

if ((${#missing[@]})); then
    echo "apt-get install ${missing[*]}"
    # Small images have these folders removed, and some packages fail without them.
    mkdir -p /var/cache/apt/archives/partial /var/lib/apt/lists/partial /usr/share/man/man{1..8}
    apt-get update -q
    apt-get install -q --yes --no-install-recommends -- "${missing[@]}"
fi
for locale in "${missing_locales[@]}"; do
    # A locale is named LANGUAGE.CHARSET, as in en_US.UTF-8.
    charset=UTF-8
    [[ $locale != *.* ]] || charset=${locale#*.}
    localedef --no-archive -i "${locale%%.*}" -f "$charset" "$locale"
done
