# shellcheck shell=bash
# Runs the plain build's commands again with the compiler for arm64. Nothing is linked, so this
# machine's headers of the other libraries do, and no foreign architecture has to be installed.
: "${root:?is set by tools/dev}"

# cross_commands FOLDERS OPTIONS: a line for each source in those folders, given as a pattern.
cross_commands() {
    ninja -t commands |
        sed -nE "s,^(ccache )?gcc (.*) -MD .* -c (\.\./($1)/.*),aarch64-linux-gnu-gcc \2 $2 \3,p" |
        grep .
}

cross_bpf_command() {
    ninja -t commands daemon/supervisor/fault.bpf.o |
        sed -E 's,-DTARGET_\w+,-DTARGET_aarch64 -isystem /usr/aarch64-linux-gnu/include,
                s, -o .*, -o /dev/null,'
}

check_cross() (
    local commands

    # There, the other builds have done it.
    [[ $(uname -m) != aarch64 ]] || return 0

    say "compiling for arm64"
    install_packages cross
    configure plain && cd "$(build_folder plain)" &&
        quietly ninja daemon/supervisor/fault.bpf.inc || return

    # Code is generated where the assembly and the atomics are. For the rest that would cost double.
    commands=$(
        cross_commands 'lib/(base|segment|rpc)' '-g0 -c -o /dev/null' &&
            cross_commands 'daemon|tools/clusterctl|lib' -fsyntax-only |
            grep -vE ' \.\./lib/(base|segment|rpc)/' &&
            cross_bpf_command
    ) || return
    xargs --delimiter='\n' --max-args=1 --max-procs="$(nproc)" sh -c <<<"$commands"
)
