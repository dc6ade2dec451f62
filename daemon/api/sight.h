/* What a caller may see of the reports that span clusters. It follows the policies in force now. */
#pragma once

#include "api/order.h"

bool sight_covers(const struct order *order, const char *cluster);

/* Takes an answer, and gives it back without the name of a hidden cluster that had a hand in it. */
json_t *sight_redact(const struct order *order, json_t *answer);

/* Like audit_read(), with only what the caller may see. *ret_empty tells whether that is nothing.
 */
int sight_read_events(const struct order *order, uint64_t after, bool *ret_empty);
