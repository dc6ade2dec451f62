/* graph: a cluster's status in Graphviz's language. */
#include <string.h>

#include "output.h"
#include "status.h"

static const char *look_of(const json_t *object, bool present) {
    if (json_is_true(json_object_get(object, "revoked")))
        return "style=dashed, color=red";
    return present ? "style=solid" : "style=dashed";
}

/* The instances of a role follow each other, and make one node. Returns how many there were. */
static size_t draw_role(const json_t *members, size_t first) {
    const json_t *role = json_array_get(members, first);
    const json_t *member;
    size_t count = 0, joined = 0;

    for (; (member = json_array_get(members, first + count)) && json_same_at(member, role, "role");
         count++)
        joined += strcmp(json_text_at(member, "state"), "joined") == 0;

    if (count > 1)
        output_line("  \"%s\" [label=\"\\N\\n%zu joined\", %s];", json_text_at(role, "role"),
                    joined, look_of(role, joined > 0));
    else
        output_line("  \"%s\" [label=\"\\N\\n%s\", %s];", json_text_at(role, "role"),
                    json_text_at(role, "state"), look_of(role, joined > 0));
    return count;
}

/* Names hold nothing that would need quoting within quotes. */
static int run_graph(const struct invocation *invocation) {
    json_auto_t *status = NULL;
    const json_t *channel;
    size_t i;

    int r = status_fetch(invocation, &status);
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
        size_t open = status_count_open(status, channel);

        output_line("  \"%s\" -> \"%s\" [label=\"%zu open\", %s];", json_text_at(channel, "host"),
                    json_text_at(channel, "guest"), open, look_of(channel, open > 0));
    }
    output_line("}");
    return 0;
}

const struct command command_graph = {
    .name = "graph",
    .arguments = "CLUSTER",
    .summary = "Draw a cluster for Graphviz",
    .description = "Arrows run from host to guest. What is vacant is dashed, and what is revoked\n"
                   "red.\n",
    .examples = "clusterctl graph imaging | dot -Tsvg > imaging.svg\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_graph,
};
