# shellcheck shell=bash
# A small Debian root, in which the tests boot systemd and run the system unit. It is made once.
: "${root:?is set by tools/dev}"

container_suite=bookworm

# systemd, a bus, and the libraries that our programs link.
container_packages=systemd,dbus,libbpf1,libjansson4,libseccomp2,libsodium23,liburing2,libyaml-0-2

# Parts of a minimal Debian that only install packages or log people in.
container_excluded=apt,e2fsprogs,tzdata,login,ncurses-bin,ncurses-base

# Where this machine's apt gets that suite from, and through which proxy.
container_mirror() {
    # shellcheck disable=SC2016 # apt expands it
    apt-get indextargets --format '$(REPO_URI)' "Codename: $container_suite" \
        'Identifier: Packages' 'Origin: Debian' | head -n 1
}

container_use_proxy() {
    local http='' https=''

    eval "$(apt-config shell http Acquire::http::Proxy https Acquire::https::Proxy)"
    [[ $http != *://* ]] || export http_proxy=$http
    [[ $https != *://* ]] || export https_proxy=$https
}

# debootstrap's second stage would take most of the time, and sets up nothing that a boot needs
# besides the first users. So the packages that it would install are only unpacked.
container_fill() {
    local folder=$1 mirror package packages

    mirror=$(container_mirror)
    container_use_proxy
    debootstrap --foreign --variant=minbase --include="$container_packages" \
        --exclude="$container_excluded" "$container_suite" "$folder" ${mirror:+"$mirror"} || return

    read -rd '' -a packages <"$folder/debootstrap/base" || true
    for package in "${packages[@]}"; do
        dpkg-deb --fsys-tarfile "$folder/var/cache/apt/archives/${package}_"*.deb |
            tar --extract --keep-directory-symlink --skip-old-files --directory "$folder" \
                --exclude=./usr/share/{doc,locale,man} || return
    done
    rm -rf "$folder"/{debootstrap,var/cache/apt,var/lib/apt,usr/share/{doc,info,locale,man}}

    # Where debootstrap itself runs in a container, it leaves a link to the machine's.
    rm -df "$folder/proc"
    mkdir "$folder/proc"
    systemd-sysusers --root="$folder"
}

# Safe to run in the background. Without root or debootstrap there is no root, and its tests skip.
build_container() {
    local folder=$root/build-container
    local recipe="$container_suite $container_packages $container_excluded"

    [[ $(cat "$folder/recipe" 2>/dev/null) != "$recipe" ]] || return 0
    if ((EUID != 0)) || ! command -v debootstrap >/dev/null; then
        say "no container for the system unit's tests: that takes root and debootstrap"
        return 0
    fi

    say "making build-container"
    rm -rf --one-file-system "$folder"
    mkdir -m 0700 "$folder"
    if ! (container_fill "$folder/root") >"$folder/log" 2>&1; then
        tail "$folder/log" >&2
        say "cannot make the container; see $folder/log"
        return 1
    fi
    echo "$recipe" >"$folder/recipe"
}
