# shellcheck shell=bash
# Does what a new user would, each scene of tests/install/fresh-root/ in a Debian root of its own.
# A root has only copies of our files, in /mnt, and is removed afterwards. Its logs are kept.
: "${root:?is set by tools/dev}" "${container_suite:?is set by container.sh}"

rehearsal=$root/build-rehearsal
scenes=$root/tests/install/fresh-root

# Our own cgroups in the hierarchies that tests/install/fresh-root/enter mounts, one a line.
own_cgroups() {
    if [[ -e /sys/fs/cgroup/unified ]]; then
        sed -nE 's,^0::,/sys/fs/cgroup/unified,p
                 s,^[0-9]+:(name=)?(systemd|memory):,/sys/fs/cgroup/\2,p' /proc/self/cgroup
    else
        sed -n 's,^0::,/sys/fs/cgroup,p' /proc/self/cgroup
    fi
}

# isolated COMMAND...: in namespaces and cgroups of its own, so that it leaves nothing behind.
isolated() (
    mapfile -t cgroups < <(own_cgroups | sed "s,\$,/cluster-rehearsal-$SRANDOM,")
    ((${#cgroups[@]} > 0)) || die "a rehearsal needs cgroup v2, and this machine has none"
    trap 'find "${cgroups[@]}" -depth -type d -delete' EXIT
    mkdir "${cgroups[@]}" || exit

    (
        for cgroup in "${cgroups[@]}"; do
            echo 0 >"$cgroup/cgroup.procs" || exit
        done
        exec unshare --pid --fork --kill-child --mount --cgroup --uts --ipc "$@" </dev/null
    )
)

make_fresh_root() {
    local fresh=$rehearsal/roots/fresh mirror

    mirror=$(container_mirror)
    say "making a fresh root"
    quietly isolated --mount-proc debootstrap --variant=minbase "$container_suite" "$fresh" \
        ${mirror:+"$mirror"}
    rm -df "$fresh/proc"
    mkdir "$fresh/proc"
    cp /etc/hosts "$fresh/etc"
    cp -r "$scenes" "$fresh/mnt/scenes"
    git clone --quiet --bare --no-local "$root" "$fresh/mnt/libcluster.git"
}

# play SCENE ROOT
play() {
    isolated "$scenes/enter" "$2" "/mnt/scenes/$1"
}

# The upgrade needs a running systemd, so the root is then booted, with a unit that plays it.
rehearse_packages() {
    local stage=$1.stage outcome=$1.outcome status=0

    cp "$(build_folder package)"/*.deb "$1/mnt" && play packages "$1" || return

    mkdir -p "$stage/etc/systemd/system/basic.target.wants" "$outcome"
    sed "s,@log@,$outcome/log," "$scenes/upgrade.service" >"$stage/etc/systemd/system/upgrade.service"
    ln -s ../upgrade.service "$stage/etc/systemd/system/basic.target.wants"
    isolated --net "$root/tests/integration/boot-container" "$1" "$stage" "$outcome" || status=$?
    cat "$outcome/log"
    ((status == 0)) && grep -qx 'the upgrade went well' "$outcome/log"
}

rehearse_git() {
    play git-url "$1"
}

rehearse_readme() {
    local flavour status=0

    git clone --quiet "$1/mnt/libcluster.git" "$1/srv/libcluster" && play readme "$1" || status=$?
    for flavour in plain asan tsan; do
        cp "$1/srv/libcluster/build-$flavour/meson-logs/testlog.txt" "$rehearsal/readme-$flavour.log"
    done
    return $status
}

command_rehearse() {
    local way failures=()

    (($# > 0)) || set -- packages git readme
    for way; do
        [[ $way =~ ^(packages|git|readme)$ ]] ||
            die "there is no rehearsal called $way; choose packages, git or readme"
    done
    ((EUID == 0)) || die "a rehearsal makes and enters a Debian root; run it as root"

    install_packages rehearse
    [[ " $* " != *" packages "* ]] || command_package >/dev/null

    rm -rf --one-file-system "$rehearsal"
    mkdir -p "$rehearsal" && mkdir -m 0700 "$rehearsal/roots"
    trap 'rm -rf --one-file-system "$rehearsal/roots"' EXIT
    container_use_proxy
    make_fresh_root

    for way; do
        say "rehearsing $way, into build-rehearsal/$way.log"
        cp -a "$rehearsal/roots/fresh" "$rehearsal/roots/$way"
        "rehearse_$way" "$rehearsal/roots/$way" >"$rehearsal/$way.log" 2>&1 || failures+=("$way")
    done
    ((${#failures[@]} == 0)) || die "these rehearsals failed: ${failures[*]}"
    say "all rehearsals passed"
}
