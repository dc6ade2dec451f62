# shellcheck shell=bash
# Runs the tests in each flavour, and adds up what happened.
: "${root:?is set by tools/dev}"

passed=0
failed=0
skipped=0

# The sanitizers of clang 14 crash at start where the kernel randomises over 28 address bits.
with_fixed_addresses() {
    if setarch --addr-no-randomize true 2>/dev/null; then
        setarch --addr-no-randomize "$@"
    else
        "$@"
    fi
}

count_results() {
    local counts more_passed more_failed more_skipped

    counts=$("$root/tools/dev.d/count-results" "$1") || counts='0 1 0'
    read -r more_passed more_failed more_skipped <<<"$counts"
    passed=$((passed + more_passed))
    failed=$((failed + more_failed))
    skipped=$((skipped + more_skipped))
}

# Each report is a failure, whichever process wrote it and whatever its test concluded.
count_reports() {
    local report

    for report in "$1"/*; do
        # A process that a test kills during its leak check leaves this line, and no finding.
        grep -qsv 'Unable to get registers from thread' "$report" || continue
        say "sanitizer report $report:"
        cat "$report" >&2
        failed=$((failed + 1))
    done
}

# The container is mostly waiting for downloads, so it is made meanwhile.
build_for_tests() {
    local status=0

    [[ $1 == plain ]] || {
        build "$1"
        return
    }
    build_container &
    build plain || status=$?
    wait $! || status=$?

    # The flavours that follow may take their routine programs from here.
    ((status != 0)) || export CLUSTER_TEST_PLAIN=$root/build-plain
    return $status
}

test_flavour() {
    local folder reports log failed_before=$failed status=0
    folder=$(build_folder "$1")
    reports=$(report_folder "$1")
    log=$folder/meson-logs/testlog.json

    if ! build_for_tests "$1"; then
        failed=$((failed + 1))
        return
    fi
    rm -rf "$log" "$reports"
    mkdir --mode=1777 "$reports" # members may run as other users

    # Tests spend much of their time waiting for each other's processes.
    local run=(meson test -C "$folder" --no-rebuild --print-errorlogs
        --num-processes $((2 * $(nproc))))
    say "testing build-$1"
    case $1 in
    plain) "${run[@]}" ;;
    asan) with_fixed_addresses "${run[@]}" ;;
    tsan) with_fixed_addresses "${run[@]}" --suite threads ;;
    esac || status=$?

    count_results "$log"
    count_reports "$reports"
    ((status == 0 || failed > failed_before)) || failed=$((failed + 1))
}

command_test() {
    local flavour

    (($# > 0)) || set -- plain asan tsan
    for flavour; do
        [[ $flavour =~ ^(plain|asan|tsan)$ ]] ||
            die "there is no flavour called $flavour; choose plain, asan or tsan"
    done

    install_packages build test bench
    for flavour; do
        test_flavour "$flavour"
    done
    echo "$passed passed, $failed failed, $skipped skipped"
    ((failed == 0))
}
