/*
 * What becomes of a cluster when a role has failed for good: its fallback takes over, or else, if
 * the role is required, the cluster is revoked. No cluster limps on.
 */
#pragma once

#include "supervisor/crew.h"

/* Promotes the fallbacks that are needed now, and dismisses those that no longer are. */
void succession_review(struct crew *crew);

/* Who would take over from the role as things stand; or NULL. */
struct post *succession_heir(const struct post *post);
