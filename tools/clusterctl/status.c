/* list and status. */
#include "status.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "output.h"
#include "table.h"

static int print_clusters(const json_t *clusters) {
    CLEANUP(table_deinit)
    struct table table = {
        {"NAME", "STATE", ">GENERATION", ">JOINED", ">FAILED", ">CHANNELS", "REASON"},
        .clips = true,
    };
    const json_t *cluster;
    size_t i;

    json_array_foreach (clusters, i, cluster) {
        long long failed = json_number_at(cluster, "failed");

        table_add_field(&table, cluster, "name");
        table_add_word(&table, cluster, "state");
        table_add_field(&table, cluster, "generation");
        table_add_field(&table, cluster, "joined");
        table_add(&table, failed > 0 ? STYLE_BAD : STYLE_PLAIN, "%lld", failed);
        table_add_field(&table, cluster, "open_channels");
        table_add(&table, STYLE_PLAIN, "%s",
                  json_has(cluster, "reason") ? json_text_at(cluster, "reason") : "");
    }
    return table_print(&table);
}

static int run_list(const struct invocation *invocation) {
    json_auto_t *clusters = NULL;

    int r = remote_ask_json(&(struct control_request){.operation = "list"}, NULL, 0, &clusters);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(clusters));
    if (json_array_size(clusters) > 0)
        return print_clusters(clusters);

    output_line("There are no clusters; `clusterctl create` and `clusterctl apply` make them.");
    return 0;
}

const struct command command_list = {
    .name = "list",
    .summary = "Show all clusters",
    .description = "With the members that have joined and those that have failed, and the open\n"
                   "channels. A revoked cluster stays until its name is used again, or newer ones\n"
                   "crowd it out.\n",
    .examples = "clusterctl list\n"
                "clusterctl list --json | jq -r '.[] | select(.failed > 0).name'\n",
    .json = true,
    .run = run_list,
};

static bool is_revoked(const json_t *object) {
    return json_is_true(json_object_get(object, "revoked"));
}

static void add_note(struct table *table, const json_t *member) {
    if (is_revoked(member))
        table_add(table, STYLE_BAD, "revoked");
    else if (json_has(member, "waits_for"))
        table_add(table, STYLE_PLAIN, "waits for %s", json_text_at(member, "waits_for"));
    else if (json_has(member, "standby_pid"))
        table_add(table, STYLE_PLAIN, "standby %lld", json_number_at(member, "standby_pid"));
    else
        table_add(table, STYLE_FAINT, "%s",
                  json_is_true(json_object_get(member, "required")) ? "" : "optional");
}

static int print_members(const json_t *members) {
    CLEANUP(table_deinit)
    struct table table = {{"ROLE", "STATE", "LIFECYCLE", ">PID", ">RESTARTS", "NOTE"}};
    const json_t *member;
    size_t i;

    json_array_foreach (members, i, member) {
        table_add_member(&table, member);
        table_add_word(&table, member, "state");
        table_add_word(&table, member, "lifecycle");
        table_add_field(&table, member, "pid");
        table_add_field(&table, member, "restarts");
        add_note(&table, member);
    }
    putchar('\n');
    return table_print(&table);
}

size_t status_count_open(const json_t *status, const json_t *declared) {
    const json_t *channel;
    size_t count = 0, i;

    json_array_foreach (json_object_get(status, "channels"), i, channel)
        count +=
            json_same_at(channel, declared, "host") && json_same_at(channel, declared, "guest");
    return count;
}

static int print_channels(const json_t *status) {
    CLEANUP(table_deinit) struct table table = {{"HOST", "GUEST", ">OPEN", "NOTE"}};
    const json_t *channel;
    size_t i;

    json_array_foreach (json_object_get(status, "declared_channels"), i, channel) {
        table_add_field(&table, channel, "host");
        table_add_field(&table, channel, "guest");
        table_add(&table, STYLE_PLAIN, "%zu", status_count_open(status, channel));
        table_add(&table, STYLE_BAD, "%s", is_revoked(channel) ? "revoked" : "");
    }
    if (i == 0)
        return 0;

    putchar('\n');
    return table_print(&table);
}

/* Instances often fail alike, and one failure may be the cluster's own reason. */
static void print_failures(const json_t *status) {
    const json_t *said = status;
    const json_t *member;
    size_t i;

    json_array_foreach (json_object_get(status, "members"), i, member) {
        if (!json_has(member, "reason") || json_same_at(member, said, "reason") ||
            json_same_at(member, status, "reason"))
            continue;

        output_part(STYLE_BAD, "Failed:");
        output_line(" %s", json_text_at(member, "reason"));
        said = member;
    }
}

int status_print_proof(const json_t *outcome) {
    CLEANUP(freep) char *pending = json_join(json_object_get(outcome, "pending"));
    if (!pending)
        return error_no_memory();

    if (json_is_true(json_object_get(outcome, "proven")))
        output_line("Proven: the kernel has sealed every channel.");
    else if (pending[0] != '\0')
        output_line("The proof waits for %s to let go; `clusterctl events` will show it.", pending);
    else
        output_line("Not proven: a channel could not be sealed.");
    return 0;
}

static int print_heading(const json_t *status) {
    const char *state = json_text_at(status, "state");

    CLEANUP(freep) char *awaited = json_join(json_object_get(status, "awaited"));
    if (!awaited)
        return error_no_memory();

    output_part(STYLE_HEADING, "%s: ", json_text_at(status, "name"));
    output_part(style_of_word(state), "%s", state);
    output_line(", generation %lld", json_number_at(status, "generation"));
    if (awaited[0] != '\0')
        output_line("Awaits: %s", awaited);
    if (json_has(status, "reason"))
        output_line("Reason: %s", json_text_at(status, "reason"));
    print_failures(status);
    return json_has(status, "revoke") ? status_print_proof(json_object_get(status, "revoke")) : 0;
}

int status_fetch(const struct invocation *invocation, json_t **ret) {
    struct control_request request;

    int r = remote_prepare(&request, "status", invocation);
    return r != 0 ? r : remote_ask_json(&request, NULL, 0, ret);
}

static int run_status(const struct invocation *invocation) {
    json_auto_t *status = NULL;

    int r = status_fetch(invocation, &status);
    if (r != 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(status));

    r = print_heading(status);
    if (r >= 0)
        r = print_members(json_object_get(status, "members"));
    return r < 0 ? r : print_channels(status);
}

const struct command command_status = {
    .name = "status",
    .arguments = "CLUSTER",
    .summary = "Show a cluster's members and channels",
    .description =
        "STATE is a member's membership, and LIFECYCLE what its process is doing. Also\n"
        "says whom the cluster awaits, why a member has failed, and why it was revoked.\n",
    .examples = "clusterctl status imaging\n"
                "clusterctl status --json imaging | jq '.members[].pid'\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_status,
};
