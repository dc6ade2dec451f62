/* A plan for people to read. What stays as it is goes unmentioned. */
#include "plan.h"

#include <string.h>

#include "answer.h"
#include "output.h"

static bool has_change(const json_t *item, const char *change) {
    return strcmp(json_text_at(item, "change"), change) == 0;
}

static void print_change(const char *indent, const char *change) {
    output_part(style_of_word(change), "%s%-7s", indent, change);
}

static void print_heading(const char *kind, const json_t *item) {
    print_change("", json_text_at(item, "change"));
    output_line(" %s %s%s", kind, json_text_at(item, "name"),
                has_change(item, "restate") ? ": the same in meaning, so nothing restarts" : "");
}

static void print_member(const json_t *member) {
    CLEANUP(freep) char *keys = json_join(json_object_get(member, "keys"));
    bool has_keys = keys && keys[0] != '\0';

    print_change("    ", json_text_at(member, "change"));
    output_line(" %s%s%s", json_text_at(member, "role"), has_keys ? ": " : "",
                has_keys ? keys : "");
}

static void print_channel(const json_t *channel) {
    print_change("    ",
                 has_change(channel, "restart") ? "reopen" : json_text_at(channel, "change"));
    output_line(" channel %s:%s", json_text_at(channel, "host"), json_text_at(channel, "guest"));
}

static void print_cluster(const json_t *cluster) {
    CLEANUP(freep) char *keys = json_join(json_object_get(cluster, "keys"));
    const json_t *item;
    size_t i;

    print_heading("cluster", cluster);
    if (keys && keys[0] != '\0')
        output_line("    %-7s the cluster's %s", "adjust", keys);
    json_array_foreach (json_object_get(cluster, "members"), i, item)
        if (!has_change(item, "none"))
            print_member(item);
    json_array_foreach (json_object_get(cluster, "channels"), i, item)
        if (!has_change(item, "none"))
            print_channel(item);
}

static void print_policy(const json_t *policy) {
    const json_t *scope = json_object_get(policy, "applies_to");
    CLEANUP(freep) char *clusters = json_join(scope);

    print_heading("policy", policy);
    if (clusters && (has_change(policy, "add") || has_change(policy, "update")))
        output_line("    applies to %s", json_is_array(scope) ? clusters : "the daemon");
}

void plan_print(const json_t *plan) {
    const json_t *item;
    size_t i;

    json_array_foreach (json_object_get(plan, "clusters"), i, item)
        if (!has_change(item, "none"))
            print_cluster(item);
    json_array_foreach (json_object_get(plan, "policies"), i, item)
        if (!has_change(item, "none"))
            print_policy(item);

    json_array_foreach (json_object_get(plan, "unconfined"), i, item)
        output_line("Note: %s of %s has neither its own `user` nor a `sandbox`, so it can do all "
                    "that clusterd can.",
                    json_text_at(item, "role"), json_text_at(item, "cluster"));
    json_array_foreach (json_object_get(plan, "loose_bindings"), i, item)
        output_line("Note: the policy %s applies to %s, but no cluster of that name is applied.",
                    json_text_at(item, "policy"), json_text_at(item, "cluster"));
}
