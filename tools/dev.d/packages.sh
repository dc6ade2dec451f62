# shellcheck shell=bash
# Installs Debian packages from the lists in packages/, one list for each purpose.
: "${root:?is set by tools/dev}"

is_installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        return 1
    fi
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get --quiet=2 \
        -o DPkg::Lock::Timeout=120 -o Dpkg::Use-Pty=0 -o Acquire::Retries=3 "$@" </dev/null >&2
}

# install_packages PURPOSE...
install_packages() {
    local purpose package missing=()

    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian; assuming that what tools/dev.d/packages lists is installed"
        return
    fi
    for purpose; do
        while read -r package _; do
            [[ -z $package || $package == '#'* ]] || is_installed "$package" || missing+=("$package")
        done <"$root/tools/dev.d/packages/$purpose"
    done
    ((${#missing[@]} > 0)) || return 0

    say "installing ${missing[*]}"
    # One unreachable repository fails the update, though the others may have all that we need.
    apt_get update || true
    apt_get install --yes --no-install-recommends "${missing[@]}" ||
        die "cannot install the packages; as root, run: apt-get install ${missing[*]}"
}
