# shellcheck shell=bash
# Keeps one build folder for each flavour, and leaves build/ to whoever runs meson by hand.
#
#   programs  the default compiler, no tests
#   plain     gcc, warnings as errors
#   asan      clang, warnings as errors, AddressSanitizer and UndefinedBehaviorSanitizer
#   tsan      clang, warnings as errors, ThreadSanitizer
: "${root:?is set by tools/dev}"

build_folder() {
    echo "$root/build-$1"
}

# Where every process of a sanitizer build leaves its reports.
report_folder() {
    echo "$(build_folder "$1")/sanitizer-reports"
}

# Runs a command, and shows its output only if it fails.
quietly() {
    local output

    output=$("$@" 2>&1 </dev/null) || {
        printf '%s\n' "$output" >&2
        return 1
    }
}

# configure_sanitized FLAVOUR SANITIZERS
configure_sanitized() {
    local folder defaults
    folder=$(build_folder "$1")
    defaults=$folder/sanitizer-defaults.o

    mkdir -p "$folder" &&
        clang -c -fPIC -DREPORT_FOLDER="\"$(report_folder "$1")\"" -o "$defaults" \
            "$root/tools/dev.d/sanitizer-defaults.c" &&
        CC=clang CC_LD=lld meson setup "$folder" "$root" --werror -Dtests=enabled -Dbpf=enabled \
            -Ddebug=false -Dc_args=-gline-tables-only \
            -Doptimization=1 -Db_sanitize="$2" -Db_lundef=false -Dc_link_args="['$defaults']"
}

configure() {
    local folder
    folder=$(build_folder "$1")

    # A folder remembers its own path and the options below, so it is stale once either changes.
    local stamp
    stamp="$folder $(cat "$root"/tools/dev.d/{build.sh,sanitizer-defaults.c} | cksum)"
    [[ -f $folder/stamp && $(<"$folder/stamp") == "$stamp" ]] && return
    rm -rf "$folder"

    case $1 in
    programs) quietly meson setup "$folder" "$root" -Dtests=disabled ;;
    plain)
        CC=gcc quietly meson setup "$folder" "$root" --werror -Dtests=enabled -Dbpf=enabled \
            -Ddebug=false -Dc_args=-g1
        ;;
    asan) quietly configure_sanitized asan address,undefined ;;
    tsan) quietly configure_sanitized tsan thread ;;
    esac && echo "$stamp" >"$folder/stamp"
}

build() {
    say "building build-$1"
    configure "$1" && quietly ninja -C "$(build_folder "$1")" --quiet
}
