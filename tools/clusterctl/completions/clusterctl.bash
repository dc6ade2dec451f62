# shellcheck shell=bash
# Completion for clusterctl, which itself says what may come next; see complete.h in its source.

# Sets `words` to those after the program's name, up to the cursor. Bash has split them at each
# '=' and ':', so those are joined again.
_clusterctl_words() {
    local word last='' i

    for ((i = 1; i <= COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]-}
        if ((i > 1)) && [[ $word == [=:] || $last == [=:] && -n $word ]]; then
            words[-1]+=$word
        else
            words+=("$word")
        fi
        last=$word
    done

    # The cursor may stand inside the last.
    [[ $# == 0 || $last == [=:] || $last != "$1"* ]] || words[-1]=${words[-1]%"$last"}$1
}

_clusterctl_program() {
    local start=1

    while [[ ${COMP_WORDS[start - 1]} != -- ]]; do
        start=$((start + 1))
    done
    if declare -F _command_offset >/dev/null; then
        _command_offset "$start"
    elif ((COMP_CWORD == start)); then
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -c -- "${COMP_WORDS[start]-}")
    else
        compopt -o default 2>/dev/null
    fi
}

_clusterctl() {
    local program=${COMP_WORDS[0]/#\~\//$HOME/} words=() answer offer

    type -P -- "$program" >/dev/null || program=clusterctl
    _clusterctl_words "${@:2:1}"
    mapfile -t answer < <(command "$program" __complete "${words[@]}" 2>/dev/null)

    COMPREPLY=()
    case ${answer[0]-} in
    files) compopt -o default 2>/dev/null ;;
    folders) compopt -o dirnames 2>/dev/null ;;
    program) _clusterctl_program ;;
    words)
        # Readline replaces only what follows the last of the characters that it splits at.
        local typed=${words[-1]} breaks=${COMP_WORDBREAKS//[^=:]/}
        local stays=${typed%"${typed##*["$breaks"]}"}

        for offer in "${answer[@]:1}"; do
            offer=${offer%%$'\t'*}
            [[ $offer != "$typed"* ]] || COMPREPLY+=("${offer#"$stays"}")
        done
        ;;
    esac
    return 0
}

complete -F _clusterctl clusterctl
