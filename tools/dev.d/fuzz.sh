# shellcheck shell=bash
# Runs the fuzzers for longer than the tests do, each going on from what it found the last time.
: "${root:?is set by tools/dev}"

# fuzz_one TARGET SECONDS
fuzz_one() {
    local folder
    folder=$(build_folder asan)

    say "fuzzing $1 for $2 s"
    quietly ninja -C "$folder" "tests/fuzz/fuzz-$1"
    ASAN_OPTIONS=log_path=stderr UBSAN_OPTIONS=log_path=stderr FUZZ_CORPUS=$folder/corpus/$1 \
        with_fixed_addresses "$root/tests/fuzz/run" "$folder/tests/fuzz/fuzz-$1" \
        "-max_total_time=$2" -print_final_stats=1
}

command_fuzz() {
    local all targets=() seconds=60 argument target

    mapfile -t all < <(ls "$root/tests/fuzz/seeds")
    for argument; do
        if [[ $argument =~ ^[1-9][0-9]*$ ]]; then
            seconds=$argument
        elif [[ -f $root/tests/fuzz/fuzz_$argument.c ]]; then
            targets+=("$argument")
        else
            die "there is no fuzzer called $argument; choose from: ${all[*]}"
        fi
    done
    ((${#targets[@]} > 0)) || targets=("${all[@]}")

    install_packages build test
    configure asan
    for target in "${targets[@]}"; do
        fuzz_one "$target" "$seconds"
    done
}
