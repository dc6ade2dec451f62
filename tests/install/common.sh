# shellcheck shell=bash
# For the tests of installing: a folder, $work, and a way to hide libraries from meson.
set -euo pipefail

: "${SOURCE_ROOT:?}"
read -ra cc <<<"${CC:?}"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# meson test points this at its build, which would hide a library that cannot be found.
unset LD_LIBRARY_PATH DESTDIR

fail() {
    echo "$*" >&2
    exit 1
}

# says TEXT COMMAND...: it succeeds, and prints that.
says() {
    local output

    output=$("${@:2}" 2>&1) || fail "${*:2} failed: $output"
    [[ $output == *"$1"* ]] || fail "${*:2} did not say '$1', but: $output"
}

# refuses TEXT COMMAND...: it fails, and prints that.
refuses() {
    local output

    ! output=$("${@:2}" 2>&1) || fail "${*:2} succeeded: $output"
    [[ $output == *"$1"* ]] || fail "${*:2} did not say '$1', but: $output"
}

# reveal PACKAGE...: from now on meson finds only these, and those revealed before.
reveal() {
    local package folder

    export PKG_CONFIG_LIBDIR=$work/visible CMAKE=false
    mkdir -p "$PKG_CONFIG_LIBDIR"
    for package; do
        folder=$(env -u PKG_CONFIG_LIBDIR PKG_CONFIG_PATH="$usual_path" \
            pkg-config --variable=pcfiledir "$package")
        cp "$folder/$package.pc" "$PKG_CONFIG_LIBDIR"
    done
}
usual_path=${PKG_CONFIG_PATH-}
unset PKG_CONFIG_PATH

# build_with PACKAGE PROGRAM ARGUMENT...: compiles with nothing but what pkg-config gives.
build_with() {
    local flags

    # shellcheck disable=SC2162 # pkg-config escapes spaces
    read -a flags < <(pkg-config --cflags --libs "$1")
    "${cc[@]}" -o "$work/$2" "${@:3}" "${flags[@]}"
}

# assert_uses_none BUILD PATTERN: no header that was read, and no word of a command, matches.
assert_uses_none() {
    { ninja -C "$1" -t deps && ninja -C "$1" -t commands; } >"$work/used"
    [[ ! -e $1/reused ]] || xargs ninja -C "${REUSABLE_BUILD:?}" -t deps <"$1/reused" >>"$work/used"
    grep -q 'sodium\.h' "$work/used" || fail "ninja does not tell which headers were read"
    ! grep -Eom1 "$2" "$work/used" || fail "the build uses that, though it was left out"
}
