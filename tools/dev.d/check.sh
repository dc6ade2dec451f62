# shellcheck shell=bash
# The checks that need no test run: formatting, static analysis and compiler warnings.
: "${root:?is set by tools/dev}"

# project_files FIND-TEST...: paths from the root, each ending in a NUL. It needs no git.
project_files() {
    (cd "$root" && find . \( -path './build*' -o -name build -o -name .git -o -name .cache \) \
        -prune -o -type f \( "$@" \) -printf '%P\0' | sort -z)
}

c_files() {
    project_files -name '*.c' -o -name '*.h'
}

shell_scripts() {
    project_files -name '*.sh'
    project_files -perm -u+x ! -name '*.sh' |
        (cd "$root" && xargs -0 grep -lZE '^#! ?/(usr/)?bin/(env )?(ba)?sh\b')
}

python_scripts() {
    project_files -name '*.py'
    project_files -perm -u+x ! -name '*.py' | (cd "$root" && xargs -0 grep -lZE '^#!.*\bpython3$')
}

check_format() {
    say "clang-format"
    c_files | (cd "$root" && xargs -0 clang-format --dry-run --Werror)
}

check_scripts() {
    say "shellcheck"
    shell_scripts | (cd "$root" && xargs -0 shellcheck --external-sources)
}

check_python() {
    say "flake8 and mypy"
    python_scripts | (cd "$root" && xargs -0 /usr/bin/python3 -m flake8 --max-line-length=100) &&
        python_scripts | grep -zvE '(^|/)tests/' | (cd "$root" &&
            xargs -0 /usr/bin/python3 -m mypy --strict --scripts-are-modules --cache-dir=/dev/null)
}

# Analyses the files named on stdin, and the headers that they include.
tidy_files() {
    local folder
    folder=$(build_folder asan)

    configure asan && quietly ninja -C "$folder" build.ninja || return
    quietly ninja -C "$folder" daemon/supervisor/fault.bpf.inc || return

    # The analyzer's default budget of 225000 states a function takes up to four times as long.
    # clang-tidy's stderr only counts the warnings that it hid in system headers.
    xargs -0 --max-args=1 --max-procs="$(nproc)" clang-tidy -p "$folder" --quiet \
        --extra-arg=-Xclang --extra-arg=-analyzer-config \
        --extra-arg=-Xclang --extra-arg=max-nodes=50000 \
        2> >(grep -v ' generated\.$' >&2)
}

check_tidy() {
    say "clang-tidy"
    # The BPF program is for another target, and its compiler treats warnings as errors.
    project_files -name '*.c' ! -name '*.bpf.c' | (cd "$root" && tidy_files)
}

command_tidy() {
    install_packages build test bench check
    if (($# > 0)); then
        printf '%s\0' "$@" | tidy_files
    else
        check_tidy
    fi
}

command_format() {
    install_packages check
    c_files | (cd "$root" && xargs -0 clang-format -i)
}

# Runs every check, so that one run shows all that is wrong.
command_check() {
    local failures=()

    install_packages build test bench check
    check_format || failures+=(clang-format)
    check_scripts || failures+=(shellcheck)
    check_python || failures+=(python)
    build plain || failures+=(gcc)
    build asan || failures+=(clang)
    check_cross || failures+=(arm64)
    check_tidy || failures+=(clang-tidy)

    ((${#failures[@]} == 0)) || die "these checks failed: ${failures[*]}"
    say "all checks passed"
}
