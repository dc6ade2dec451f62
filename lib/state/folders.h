/* Where the state and the trusted keys are unless somebody says otherwise. */
#pragma once

#include <limits.h>

#define SYSTEM_STATE_DIR "/var/lib/cluster"
#define SYSTEM_TRUST_DIR "/etc/cluster/trust"

/* Root, and whoever has no home, gets the system's. Others get theirs by the XDG variables. */
void default_state_dir(char path[PATH_MAX]);
void default_trust_dir(char path[PATH_MAX]);
