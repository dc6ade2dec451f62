# shellcheck shell=bash
# For demos: a clusterd, a key and a folder, $work, that last only as long as the script. The
# programs are those of the build, unless $CLUSTERD and $CLUSTERCTL name others.
: "${build:?is the build folder}"

clusterd=${CLUSTERD:-$build/daemon/clusterd}
clusterctl=${CLUSTERCTL:-$build/tools/clusterctl/clusterctl}
work=$(mktemp -d)
daemon=
export CLUSTER_RUNTIME_DIR=$work/run

clean_up() {
    if [[ $daemon ]]; then
        kill "$daemon" 2>/dev/null || true
        wait "$daemon" || true
    fi
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM HUP PIPE

step() {
    printf '\n== %s\n' "$1"
}

# Any text as a YAML string.
quote() {
    printf "'%s'" "${1//\'/\'\'}"
}

sign() {
    mkdir "$work/trust"
    "$clusterctl" keygen --no-password "$work/demo" >/dev/null
    mv "$work/demo.pub" "$work/trust/"
    "$clusterctl" sign --key "$work/demo.key" "$1"
}

start_daemon() {
    "$clusterd" --trust-dir "$work/trust" &
    daemon=$!
    until "$clusterctl" list >/dev/null 2>&1; do
        kill -0 "$daemon" 2>/dev/null || exit 1
        sleep 0.02
    done
}
