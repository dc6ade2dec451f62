/* What a caller may see of the reports that span clusters. It follows the policies in force now. */
#pragma once

#include "api/order.h"

bool sight_covers(const struct order *order, const char *cluster);

/* Like audit_read(), with only what the caller may see. *ret_empty tells whether that is nothing.
 */
int sight_read_events(const struct order *order, uint64_t after, bool *ret_empty);
