/* The daemon's front: the control socket, its clients, and the operations that they can ask for. */
#pragma once

#include "api/applied.h"
#include "api/authority.h"
#include "api/bus.h"
#include "api/listener.h"
#include "api/quota.h"
#include "supervisor/supervisor.h"

struct api {
    struct registry_front front;
    struct registry *registry;
    struct supervisor *supervisor;
    const char *trust_dir;
    struct applied *applied; /* the state folder that is served, or NULL */

    struct authority *authority;  /* the policies in force, or NULL */
    struct list permitted_orders; /* those that are pending by a policy's leave */

    struct listener listener;
    struct bus *bus; /* or NULL */
    struct quota quota;
    struct list sessions;
    struct worker *hasher; /* for `sha256` principals; a slow file must not hold up a proof */
};

/* Does not listen yet. api_deinit() is needed also after a failure. */
int api_init(struct api *api, struct registry *registry, struct supervisor *supervisor,
             const char *trust_dir);
void api_deinit(struct api *api);
