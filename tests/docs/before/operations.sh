# shellcheck shell=bash
# What docs/operations.md starts from: the tutorial's programs and manifest in deploy/, and a daemon
# that was started as the user's unit starts it.
trust=$HOME/.config/cluster/trust
state=$HOME/.local/state/cluster

mkdir -p deploy "$trust"
read -ra flags < <(pkg-config --cflags --libs libcluster)
cc "${EXAMPLES:?}/echo/plugin.c" -o deploy/plugin "${flags[@]}"
cc "$EXAMPLES/minimal/member.c" -o deploy/member "${flags[@]}"
clusterctl init

clusterd --state-dir "$state" 2>/dev/null &
until clusterctl list; do
    kill -0 $! || return
    sleep 0.05
done
