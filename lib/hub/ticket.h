/* The guest's side of a hub, and the arguments that a host starts it with. */
#pragma once

#include <cluster/common.h>

#define TICKET_PATH     "--hub-path="
#define TICKET_PEER_ID  "--peer-id="
#define TICKET_DOORBELL "--doorbell-fd="

/* The path of a segment that the guest has inherited, before its descriptor's number. */
#define TICKET_INHERITED "/proc/self/fd/"

/* Attaches as the arguments say. Returns 1 if it did, and 0 if they name no hub. */
int ticket_attach(cluster_loop *loop, int argc, char *const argv[]);
