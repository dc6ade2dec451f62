# shellcheck shell=bash
# Builds the Debian packages in build-package/, from a copy of the tree as it is now.
: "${root:?is set by tools/dev}"

command_package() {
    local folder
    folder=$(build_folder package)

    install_packages build package
    say "building build-package"
    rm -rf "$folder"
    mkdir -p "$folder/libcluster"
    tar --create --directory "$root" --exclude-vcs --exclude=__pycache__ --anchored \
        --exclude='./build*' --exclude=./.cache . | tar --extract --directory "$folder/libcluster"
    (cd "$folder/libcluster" && quietly dpkg-buildpackage --no-sign)
    rm -rf "$folder/libcluster"

    say "lintian"
    lintian --allow-root --fail-on error "$folder"/*.changes >&2 || die "lintian found an error"
    printf '%s\n' "$folder"/*.deb
}
