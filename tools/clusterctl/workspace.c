#include "workspace.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "output.h"
#include "progress.h"
#include "remote.h"
#include "state/folders.h"

int workspace_init(struct workspace *workspace, const struct invocation *invocation) {
    const char *state_dir = invocation_option(invocation, "state-dir");
    const char *trust_dir = invocation_option(invocation, "trust-dir");
    char usual[PATH_MAX];

    *workspace = (struct workspace){.invocation = invocation};
    if (!trust_dir)
        default_trust_dir(workspace->trust_dir);
    else if (snprintf(workspace->trust_dir, PATH_MAX, "%s", trust_dir) >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the trust folder's path is too long; shorten it");

    default_state_dir(usual);
    return store_init(&workspace->store, state_dir ? state_dir : usual);
}

void workspace_deinit(struct workspace *workspace) {
    store_deinit(&workspace->store);
}

json_t *workspace_stamp(const char *action, const char *source) {
    char text[sizeof("-2147483648-01-01T00:00:00Z")] = "";
    time_t now = time(NULL);
    struct tm parts;

    if (gmtime_r(&now, &parts))
        strftime(text, sizeof(text), "%FT%TZ", &parts);

    /* A source that is not UTF-8 is left out, which costs only conveniences. */
    return json_pack("{ss ss sI so*}", "action", action, "time", text, "uid", (json_int_t)getuid(),
                     "source", json_string(source));
}

int workspace_peek(struct workspace *workspace) {
    struct store *store = &workspace->store;
    CLEANUP(freep) char *spare = NULL;
    size_t size;

    int r = store_read(store);
    if (r != -ENOENT)
        return r;

    /* This is what a command that takes the lock would start from. */
    if (store_read_file(store, STORE_SPARE, &spare, &size) >= 0)
        return state_parse(STORE_SPARE, spare, size, &store->state);

    store->state = state_new(workspace_stamp("init", NULL));
    return store->state ? 0 : error_no_memory();
}

static int create_state(struct workspace *workspace) {
    json_auto_t *state = state_new(workspace_stamp("init", NULL));

    int r = state ? store_begin(&workspace->store, state) : error_no_memory();
    if (r >= 0)
        r = store_commit(&workspace->store);
    workspace->created = r >= 0;
    return r;
}

int workspace_lock(struct workspace *workspace, enum workspace_mode mode) {
    struct store *store = &workspace->store;

    if (mode != WORKSPACE_CREATE && access(store->path, F_OK) < 0)
        return store_read(store);

    int r = store_lock(store, false);
    if (r == -EWOULDBLOCK) {
        output_diagnostic("waiting for whoever holds %s/" STORE_LOCK, store->path);
        r = store_lock(store, true);
    }
    if (r >= 0)
        r = store_recover(store, mode == WORKSPACE_REPAIR);
    if (r < 0)
        return r;

    if (r & RECOVERY_RESTORED)
        output_diagnostic("restored %s/" STORE_STATE " from its spare copy", store->path);
    if (r & (RECOVERY_FINISHED | RECOVERY_DISCARDED))
        output_diagnostic("%s a change that had been cut short",
                          r & RECOVERY_FINISHED ? "finished" : "discarded");
    return store->state ? 0 : create_state(workspace);
}

/* The system's daemon, say, beside a user's own folder. Other errors of its share the number. */
static bool is_denial(int error) {
    static const char opening[] = "permission denied:";

    return error == -EACCES && strncmp(cluster_strerror(error), opening, strlen(opening)) == 0;
}

/* Leaves *ret alone unless the daemon serves this folder. */
static int ask(const struct workspace *workspace, int socket, const char *operation, json_t **ret) {
    struct control_request request = {0};
    CLEANUP(freep) char *text = NULL;
    size_t size;

    control_set_name(request.operation, operation, "operation");
    snprintf(request.text, sizeof(request.text), "%s", workspace->store.path);

    progress_begin(&(struct progress_options){strcmp(operation, "apply") == 0},
                   "Waiting for clusterd to %s the revision", operation);
    int r = remote_ask(socket, &request, NULL, 0, &text, &size);
    progress_end();
    if (r < 0)
        return r;

    json_auto_t *answer = json_loadb(text, size, 0, NULL);
    if (!answer)
        return error_set(-EBADMSG, "clusterd's answer is not JSON");
    if (json_is_true(json_object_get(answer, "serving"))) {
        json_object_del(answer, "serving");
        *ret = TAKE(answer);
    }
    return 0;
}

int workspace_rehearse(const struct workspace *workspace) {
    json_auto_t *answer = NULL;

    /* A daemon that does not come up must not stand in the way of the change that it needs. */
    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return 0;

    int r = ask(workspace, socket, "rehearse", &answer);
    return is_denial(r) ? 0 : r;
}

static int tell_daemon(const struct workspace *workspace, json_t **ret) {
    CLEANUP(fd_close) int socket = remote_connect();

    int r = socket < 0 ? socket : ask(workspace, socket, "apply", ret);
    if (r >= 0 || socket == -ECONNREFUSED)
        return 0;
    if (socket == -EACCES || is_denial(r)) {
        output_diagnostic("the clusterd that runs was not told: %s", cluster_strerror(r));
        return 0;
    }
    return error_set(r,
                     "revision %" PRIu64 " is applied, but clusterd has not taken it up: %s; "
                     "`clusterctl refresh` tells it again",
                     revision_number(state_applied(workspace->store.state)), cluster_strerror(r));
}

static void print_outcomes(const struct workspace *workspace, const json_t *daemon) {
    const json_t *cluster;
    size_t i;

    if (!daemon) {
        output_line("No clusterd was found that serves %s; one will from its next start.",
                    workspace->store.path);
        return;
    }

    json_array_foreach (json_object_get(daemon, "clusters"), i, cluster) {
        const char *outcome = json_text_at(cluster, "outcome");
        const char *name = json_text_at(cluster, "name");

        if (json_is_string(json_object_get(cluster, "error")))
            continue;
        if (strcmp(outcome, "removed") == 0)
            output_line("%s: removed.", name);
        else if (json_is_string(json_object_get(cluster, "reason")))
            output_line("%s: stays revoked (%s); `clusterctl reset %s` forms it anew.", name,
                        json_text_at(cluster, "reason"), name);
        else if (strcmp(outcome, "kept") != 0)
            output_line("%s: %s, and %s.", name, outcome, json_text_at(cluster, "state"));
    }
    output_line("clusterd serves revision %lld.", json_number_at(daemon, "revision"));
}

static int check_outcomes(const json_t *daemon) {
    const json_t *cluster;
    int status = EXIT_SUCCESS;
    size_t i;

    json_array_foreach (json_object_get(daemon, "clusters"), i, cluster) {
        if (json_is_string(json_object_get(cluster, "error"))) {
            output_diagnostic("%s is applied, but does not run: %s; correct and apply it, or go "
                              "back with `clusterctl rollback`",
                              json_text_at(cluster, "name"), json_text_at(cluster, "error"));
            status = EXIT_FAILURE;
        }
    }
    return status;
}

int workspace_conclude(struct workspace *workspace, json_t *report,
                       void (*print)(const json_t *report)) {
    json_auto_t *daemon = NULL;

    store_unlock(&workspace->store);
    if (!workspace->invocation->json) {
        print(report);
        fflush(stdout);
    }

    int r = tell_daemon(workspace, &daemon);
    if (r < 0)
        return r;

    if (!workspace->invocation->json)
        print_outcomes(workspace, daemon);
    else if (json_object_set(report, "daemon", daemon ? daemon : json_null()) < 0)
        r = error_no_memory();
    else
        r = output_json(json_incref(report));
    return r < 0 ? r : check_outcomes(daemon);
}
