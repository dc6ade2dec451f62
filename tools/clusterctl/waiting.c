/* The connection that asked is busy, so the details come from `status` on another. */
#include "waiting.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/fd.h"
#include "progress.h"

/* The answer to the request is not shown until a look has ended. */
#define LOOK_TIMEOUT_NS (250 * CLUSTER_MSEC)

struct watch {
    const struct waiting *waiting;
    const struct control_request *request;
};

static bool holds_it_up(const struct watch *watch, const json_t *status, const json_t *member) {
    const char *role = json_text_at(member, "role");
    const char *lifecycle = json_text_at(member, "lifecycle");

    if (watch->request->role[0] != '\0' && strcmp(role, watch->request->role) != 0)
        return false;
    if (watch->waiting->kind == WAITING_FOR_DEPARTURE)
        return json_has(member, "pid");
    return strcmp(lifecycle, "starting") == 0 || strcmp(lifecycle, "backoff") == 0 ||
           json_lists(json_object_get(status, "awaited"), role);
}

/* A refusal goes into the audit trail, so after one there are no more looks. */
static bool name_roles(const void *userdata, char text[PROGRESS_DETAIL_SIZE]) {
    const struct watch *watch = userdata;
    json_auto_t *roles = json_array();
    json_auto_t *status = NULL;
    const json_t *member;
    size_t i;

    int r = remote_glance("status", watch->waiting->cluster, LOOK_TIMEOUT_NS, &status);
    if (r < 0)
        return r != -EACCES;

    json_array_foreach (json_object_get(status, "members"), i, member)
        if (holds_it_up(watch, status, member) && !json_lists(roles, json_text_at(member, "role")))
            json_array_append(roles, json_object_get(member, "role"));

    CLEANUP(freep) char *names = json_join(roles);
    snprintf(text, PROGRESS_DETAIL_SIZE, "%s", names ?: "");
    return true;
}

int waiting_ask(const struct waiting *waiting, const struct control_request *request,
                const int *enclosures, size_t n_enclosures, json_t **ret) {
    bool of_channel = request->guest[0] != '\0';
    const struct watch watch = {waiting, request};
    const struct progress_options options = {true, of_channel ? NULL : name_roles, &watch};

    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    progress_begin(&options, "Waiting for %s to %s", waiting->cluster, waiting->goal);
    int r = remote_ask_json_on(socket, request, enclosures, n_enclosures, ret);
    progress_end();
    return r;
}
