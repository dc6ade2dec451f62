/*
 * Settling an adopted channel with its members. The journal says what each may hold. Once its new
 * line is up, each says what it does hold, and hands back the descriptors.
 */
#pragma once

#include "registry/channel.h"

/* Carries on from what the journal and the status page say. */
void handback_begin(struct channel *channel);

/*
 * Takes whichever descriptors it needs; either may be -1. One that is not what was granted is
 * never used, and gives -EBADF. An id that the member does not hold is ignored.
 */
int handback_take(struct member *member, uint64_t id, int *segment, int *doorbell);

/* The member holds nothing more. What it should have and has not is granted anew. */
void handback_finish(struct member *member);
