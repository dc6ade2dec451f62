/* An event as an entry in journald's native protocol. */
#pragma once

#include <jansson.h>

/* Returns lines of FIELD=VALUE, which the caller frees; NULL when out of memory. */
char *entry_from_event(json_t *event);
