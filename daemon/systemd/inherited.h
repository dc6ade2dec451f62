/*
 * Named descriptors that were handed to this process in $LISTEN_FDS and $LISTEN_FDNAMES: by a
 * socket unit, from systemd's descriptor store, or by the daemon that executed us. They are
 * collected once, each layer takes its own, and the rest are closed.
 *
 * None reaches a member, as all are close-on-exec and a member's environment is built from nothing.
 * $NOTIFY_SOCKET and $WATCHDOG_* stay in ours, for our notices and for a daemon that we execute.
 */
#pragma once

#include <stddef.h>

/*
 * The control socket. Its file may be systemd's and outlast us, so nothing but the listener may
 * remove that.
 */
#define INHERITED_CONTROL "control"

/* The number of the first descriptor. The others follow it. */
#define INHERITED_FIRST 3

/* Comes before anything is opened. Removes $LISTEN_* from the environment. */
int inherited_collect(void);

/* Gives away a descriptor of that name, the next one with each call, or -ENOENT. */
int inherited_take(const char *name);

/*
 * Closes those that nobody took. A name of which none was taken is also removed from systemd's
 * store, which would otherwise keep the descriptors alive. Harmless the second time.
 */
void inherited_close_rest(void);
