/* list, status and graph. */
#include <string.h>

#include "base/error.h"
#include "output.h"
#include "remote.h"

static int run_list(const struct invocation *invocation) {
    static const char *const headings[] = {"NAME", "GENERATION", "STATE", "JOINED", "CHANNELS"};
    CLEANUP(table_deinit) struct table table = {.n_columns = ARRAY_SIZE(headings)};
    json_auto_t *clusters = NULL;
    const json_t *cluster;
    size_t i;

    int r = remote_ask_json(&(struct control_request){.operation = "list"}, NULL, 0, &clusters);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(clusters));

    table_add_all(&table, headings);
    json_array_foreach (clusters, i, cluster) {
        table_add(&table, "%s", json_text_at(cluster, "name"));
        table_add(&table, "%lld", json_number_at(cluster, "generation"));
        table_add(&table, "%s", json_text_at(cluster, "state"));
        table_add(&table, "%lld", json_number_at(cluster, "joined"));
        table_add(&table, "%lld", json_number_at(cluster, "open_channels"));
    }
    return table_print(&table);
}

const struct command command_list = {
    .name = "list",
    .summary = "Show all clusters",
    .description =
        "A revoked cluster stays until its name is used again, or newer ones crowd it out.\n",
    .examples = "clusterctl list\n",
    .json = true,
    .run = run_list,
};

static bool is_revoked(const json_t *object) {
    return json_is_true(json_object_get(object, "revoked"));
}

static int print_members(const json_t *status) {
    static const char *const headings[] = {"ROLE", "STATE", "LIFECYCLE", "PID", "RESTARTS"};
    CLEANUP(table_deinit) struct table table = {.n_columns = ARRAY_SIZE(headings)};
    const json_t *member;
    size_t i;

    table_add_all(&table, headings);
    json_array_foreach (json_object_get(status, "members"), i, member) {
        table_add(&table, "%s", json_text_at(member, "role"));
        table_add(&table, "%s%s", json_text_at(member, "state"),
                  is_revoked(member) ? " (revoked)" : "");
        table_add(&table, "%s", json_text_at(member, "lifecycle"));
        if (json_number_at(member, "pid") > 0)
            table_add(&table, "%lld", json_number_at(member, "pid"));
        else
            table_add(&table, "-");
        table_add(&table, "%lld", json_number_at(member, "restarts"));
    }
    return table_print(&table);
}

static bool same_at(const json_t *a, const json_t *b, const char *key) {
    return json_equal(json_object_get(a, key), json_object_get(b, key));
}

static size_t count_open(const json_t *status, const json_t *declared) {
    const json_t *channel;
    size_t count = 0, i;

    json_array_foreach (json_object_get(status, "channels"), i, channel)
        count += same_at(channel, declared, "host") && same_at(channel, declared, "guest");
    return count;
}

static int print_channels(const json_t *status) {
    static const char *const headings[] = {"HOST", "GUEST", "OPEN"};
    CLEANUP(table_deinit) struct table table = {.n_columns = ARRAY_SIZE(headings)};
    const json_t *channel;
    size_t i;

    table_add_all(&table, headings);
    json_array_foreach (json_object_get(status, "declared_channels"), i, channel) {
        table_add(&table, "%s", json_text_at(channel, "host"));
        table_add(&table, "%s", json_text_at(channel, "guest"));
        table_add(&table, "%zu%s", count_open(status, channel),
                  is_revoked(channel) ? " (revoked)" : "");
    }
    if (i == 0)
        return 0;

    output_line("%s", "");
    return table_print(&table);
}

static int fetch_status(const struct invocation *invocation, json_t **ret) {
    struct control_request request;

    int r = remote_prepare(&request, "status", invocation);
    return r != 0 ? r : remote_ask_json(&request, NULL, 0, ret);
}

static int run_status(const struct invocation *invocation) {
    json_auto_t *status = NULL;

    int r = fetch_status(invocation, &status);
    if (r != 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(status));

    CLEANUP(freep) char *awaited = json_join(json_object_get(status, "awaited"));
    if (!awaited)
        return error_no_memory();

    output_line("%s: %s, generation %lld", json_text_at(status, "name"),
                json_text_at(status, "state"), json_number_at(status, "generation"));
    if (awaited[0] != '\0')
        output_line("Awaits: %s", awaited);
    if (json_is_string(json_object_get(status, "reason")))
        output_line("Reason: %s", json_text_at(status, "reason"));
    output_line("%s", "");

    r = print_members(status);
    return r < 0 ? r : print_channels(status);
}

const struct command command_status = {
    .name = "status",
    .arguments = "CLUSTER",
    .summary = "Show a cluster's members and channels",
    .examples = "clusterctl status imaging\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_status,
};

static const char *style_of(const json_t *object, bool present) {
    if (is_revoked(object))
        return "style=dashed, color=red";
    return present ? "style=solid" : "style=dashed";
}

/* The instances of a role follow each other, and make one node. Returns how many there were. */
static size_t draw_role(const json_t *members, size_t first) {
    const json_t *role = json_array_get(members, first);
    const json_t *member;
    size_t count = 0, joined = 0;

    for (; (member = json_array_get(members, first + count)) && same_at(member, role, "role");
         count++)
        joined += strcmp(json_text_at(member, "state"), "joined") == 0;

    if (count > 1)
        output_line("  \"%s\" [label=\"\\N\\n%zu joined\", %s];", json_text_at(role, "role"),
                    joined, style_of(role, joined > 0));
    else
        output_line("  \"%s\" [label=\"\\N\\n%s\", %s];", json_text_at(role, "role"),
                    json_text_at(role, "state"), style_of(role, joined > 0));
    return count;
}

/* Names hold nothing that would need quoting within quotes. */
static int run_graph(const struct invocation *invocation) {
    json_auto_t *status = NULL;
    const json_t *channel;
    size_t i;

    int r = fetch_status(invocation, &status);
    if (r != 0)
        return r;

    const json_t *members = json_object_get(status, "members");
    if (invocation->json)
        return output_json(json_pack("{sO sO sO}", "name", json_object_get(status, "name"), "nodes",
                                     members, "edges",
                                     json_object_get(status, "declared_channels")));

    output_line("digraph \"%s\" {", json_text_at(status, "name"));
    output_line("  label=\"\\G: %s, generation %lld\";", json_text_at(status, "state"),
                json_number_at(status, "generation"));
    output_line("  node [shape=box];");
    for (i = 0; i < json_array_size(members);)
        i += draw_role(members, i);

    json_array_foreach (json_object_get(status, "declared_channels"), i, channel) {
        size_t open = count_open(status, channel);

        output_line("  \"%s\" -> \"%s\" [label=\"%zu open\", %s];", json_text_at(channel, "host"),
                    json_text_at(channel, "guest"), open, style_of(channel, open > 0));
    }
    output_line("}");
    return 0;
}

const struct command command_graph = {
    .name = "graph",
    .arguments = "CLUSTER",
    .summary = "Draw a cluster for Graphviz",
    .description =
        "Arrows run from host to guest. What is vacant is dashed, and what is revoked red.\n",
    .examples = "clusterctl graph imaging | dot -Tsvg > imaging.svg\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_graph,
};
