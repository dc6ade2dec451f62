/* In place of manager.c, in a build without libsystemd. */
#include "systemd/manager.h"

bool manager_has_delegated(void) {
    return false;
}
