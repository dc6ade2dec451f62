/*
 * The life of an entry in the peer table:
 *
 *   Empty --host--> Reserved --guest--> Attached --either--> Goodbye --host--> Empty
 *     `----------- a guest that walks in ---^
 */
#pragma once

#include "segment/segment.h"

/* Host: takes an Empty entry for a guest to come, and gives its new epoch. */
bool entry_reserve(struct segment *segment, unsigned index, uint32_t *ret_epoch);

/* Guest: takes up a reservation. If the host has since said goodbye, its port will tell. */
int entry_attach(struct segment *segment, unsigned index, uint32_t *ret_epoch);

/* The same for a guest with no doorbell. It can't use the extension, so the host must not. */
int entry_attach_plain(struct segment *segment, unsigned index, uint32_t *ret_epoch);

/* Guest: takes any Empty entry as a plain peer, and returns its index. */
int entry_walk_in(struct segment *segment, uint32_t *ret_epoch);

/* Records and returns the error for a hub with no Empty entry. */
int entry_error_full(const struct segment *segment);

enum entry_state entry_state(const struct segment *segment, unsigned index);
uint32_t entry_epoch(const struct segment *segment, unsigned index);

/* Guest: says goodbye, unless the host has already taken the entry back. */
void entry_leave(struct segment *segment, unsigned index);

/* Host: returns all that an entry held and makes it Empty, once neither side uses it. */
void entry_recover(struct segment *segment, unsigned index);
