#include "state/folders.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void choose(char path[PATH_MAX], const char *variable, const char *in_home, const char *name,
                   const char *of_system) {
    const char *base = secure_getenv(variable);
    const char *home = secure_getenv("HOME");

    if (geteuid() != 0 && base && base[0] == '/')
        snprintf(path, PATH_MAX, "%s/%s", base, name);
    else if (geteuid() != 0 && home && home[0] == '/')
        snprintf(path, PATH_MAX, "%s/%s/%s", home, in_home, name);
    else
        snprintf(path, PATH_MAX, "%s", of_system);
}

void default_state_dir(char path[PATH_MAX]) {
    choose(path, "XDG_STATE_HOME", ".local/state", "cluster", SYSTEM_STATE_DIR);
}

void default_trust_dir(char path[PATH_MAX]) {
    choose(path, "XDG_CONFIG_HOME", ".config", "cluster/trust", SYSTEM_TRUST_DIR);
}
