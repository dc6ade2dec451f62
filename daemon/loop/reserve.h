/*
 * Keeps jansson from ever running out of memory. It would leave a key out of an event, or bytes out
 * of a string, and report success. So its allocations fall back on a reserve, and if that is not
 * enough the daemon exits as if killed: members carry on, and the next daemon adopts them.
 */
#pragma once

/* Before any use of jansson, which then belongs to the loop's thread. */
void reserve_install(void);
