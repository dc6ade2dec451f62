/* Linked into the test copy of a program, to put it on the tripwire that its environment names. */
#pragma once

#include "support/tripwire.h"

/* The wire, if this process is its victim; else NULL. */
struct tripwire *rigging_wire(void);

/* Blocks of memory that were allocated and not freed. Under AddressSanitizer it is always 0. */
long rigging_count_blocks(void);
