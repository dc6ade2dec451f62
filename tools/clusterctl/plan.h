/* What replacing the applied revision with another comes to, as reports.schema.json has it. */
#pragma once

#include "state/revision.h"

/* Also refuses what could not run on this machine. */
int plan_make(const struct store *store, const struct revision *wanted, json_t **ret);

/* In plantext.c. For people: the changes, and then what deserves a second look. */
void plan_print(const json_t *plan);
