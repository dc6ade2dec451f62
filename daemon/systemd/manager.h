/* Asks the systemd that started us what it does not write down anywhere. */
#pragma once

#include <stdbool.h>

/*
 * Whether we are the main process of a user's service with Delegate=. It blocks, so it is for the
 * start only.
 */
bool manager_has_delegated(void);
