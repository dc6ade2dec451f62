# shellcheck shell=bash
# Runs the chaos test for much longer than the test suite does.
: "${root:?is set by tools/dev}"

command_soak() {
    local kills=${1-10000} seed=${2-$SRANDOM}

    [[ $# -le 2 && $kills =~ ^[1-9][0-9]*$ && $seed =~ ^[0-9]+$ ]] ||
        die "soak takes a number of kills and a seed, such as: tools/dev soak 10000 7"

    install_packages build test
    build plain
    say "soaking for $kills kills with the seed $seed"
    CHAOS_KILLS=$kills CHAOS_SEED=$seed exec "$(build_folder plain)/tests/chaos-chaos"
}
