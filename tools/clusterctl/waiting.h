/* Asking for a change that takes time, and showing meanwhile which roles it is waiting for. */
#pragma once

#include "remote.h"

enum waiting_for {
    WAITING_FOR_ARRIVAL,   /* those that are not ready yet */
    WAITING_FOR_DEPARTURE, /* those that still run */
};

struct waiting {
    const char *cluster;
    enum waiting_for kind;
    const char *goal; /* completes "Waiting for CLUSTER to " */
};

/* As remote_ask_json(). If the request names a role, only that is shown. */
int waiting_ask(const struct waiting *waiting, const struct control_request *request,
                const int *enclosures, size_t n_enclosures, json_t **ret);
