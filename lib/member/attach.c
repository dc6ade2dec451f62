/* One entry point for a plugin, wherever it was started. */
#include <cluster/loop.h>

#include "base/error.h"
#include "hub/ticket.h"

int cluster_loop_attach(cluster_loop *loop, int argc, char *const argv[]) {
    require_argument(loop && (argv || argc == 0));

    int r = ticket_attach(loop, argc, argv);
    if (r == 0)
        return error_set(-ENOTCONN, "this program is a plugin; its host has to start it");
    return r < 0 ? r : 0;
}
