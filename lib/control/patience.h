/* Joining for a process that may have been started before the daemon. */
#pragma once

#include "control/client.h"

/*
 * Like control_join(), with `timeout_ns` for each try, but for up to `wait_ns` it takes the lack of
 * a daemon as a reason to try again. It sleeps until something changes in the runtime folder.
 */
int control_join_patiently(const char *runtime_dir, const struct control_join *join,
                           const uint8_t *secret_key, uint64_t timeout_ns, uint64_t wait_ns);
