/* crashes and doctor. */
#include <string.h>

#include "base/error.h"
#include "output.h"
#include "remote.h"
#include "scratch.h"
#include "table.h"

static void add_cause(struct table *table, const json_t *crash) {
    if (json_is_integer(json_object_get(crash, "fault_offset")))
        table_add(table, STYLE_PLAIN, "%s+0x%llx", json_text_at(crash, "fault_object"),
                  json_number_at(crash, "fault_offset"));
    else if (json_is_string(json_object_get(crash, "fault_object")))
        table_add_field(table, crash, "fault_object");
    else if (json_is_integer(json_object_get(crash, "exit_status")))
        table_add(table, STYLE_PLAIN, "status %lld", json_number_at(crash, "exit_status"));
    else if (json_is_integer(json_object_get(crash, "signal")))
        table_add(table, STYLE_PLAIN, "signal %lld", json_number_at(crash, "signal"));
    else
        table_add(table, STYLE_PLAIN, "-");
}

static int print_crashes(const char *cluster, const json_t *crashes) {
    CLEANUP(table_deinit)
    struct table table = {{"TIME", "ROLE", ">INCARNATION", "KIND", "LAST OPERATION", "CAUSE"}};
    const json_t *crash;
    size_t i;

    if (json_array_size(crashes) == 0) {
        output_line("No member of %s has crashed.", cluster);
        return 0;
    }

    json_array_foreach (crashes, i, crash) {
        table_add_field(&table, crash, "time");
        table_add_member(&table, crash);
        table_add_field(&table, crash, "incarnation");
        table_add_field(&table, crash, "kind");
        table_add_field(&table, crash, "last_operation");
        add_cause(&table, crash);
    }
    return table_print(&table);
}

static int run_crashes(const struct invocation *invocation) {
    struct control_request request;
    json_auto_t *crashes = NULL;

    int r = remote_prepare(&request, "crashes", invocation);
    if (r == 0)
        r = remote_ask_json(&request, NULL, 0, &crashes);
    if (r != 0)
        return r;
    return invocation->json ? output_json(TAKE(crashes)) : print_crashes(request.cluster, crashes);
}

const struct command command_crashes = {
    .name = "crashes",
    .arguments = "CLUSTER",
    .summary = "Show how and where members crashed",
    .description = "The latest 1000 crashes, oldest first. For a cause of FILE+OFFSET,\n"
                   "`addr2line -f -e FILE OFFSET` gives the line. If offsets are missing,\n"
                   "`clusterctl doctor` says why.\n",
    .examples = "clusterctl crashes imaging\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_crashes,
};

static void print_policy(const json_t *policy) {
    const json_t *scope = json_object_get(policy, "applies_to");
    CLEANUP(freep) char *clusters = json_join(scope);
    CLEANUP(freep) char *unknown = json_join(json_object_get(policy, "unknown"));

    output_line("    %s, serial %lld, for %s", json_text_at(policy, "name"),
                json_number_at(policy, "serial"),
                json_is_array(scope) && clusters ? clusters : "the daemon");
    if (unknown && unknown[0] != '\0')
        output_line("        names users or groups that do not exist: %s", unknown);
}

static void print_policies(const json_t *policies) {
    const json_t *policy;
    size_t i;

    if (json_array_size(policies) > 0) {
        output_line("%s", "");
        output_line("These policies are in force:");
    }
    json_array_foreach (policies, i, policy)
        print_policy(policy);
}

static void print_findings(const json_t *findings) {
    const json_t *unconfined = json_object_get(findings, "unconfined");
    const json_t *item;
    size_t i;

    json_array_foreach (json_object_get(findings, "features"), i, item) {
        bool in_use = json_is_true(json_object_get(item, "in_use"));

        output_part(STYLE_PLAIN, "%-17s ", json_text_at(item, "name"));
        output_part(in_use ? STYLE_GOOD : STYLE_UNSETTLED, in_use ? "in use" : "not in use");
        output_line("%s", "");
        if (!in_use) {
            output_line("    why: %s", json_text_at(item, "reason"));
            output_line("    so:  %s", json_text_at(item, "without"));
        }
    }

    if (json_array_size(unconfined) > 0) {
        output_line("%s", "");
        output_line(
            "These members can do all that clusterd can; give each a `user` or a `sandbox`:");
    }
    json_array_foreach (unconfined, i, item)
        output_line("    %s %s", json_text_at(item, "cluster"), json_text_at(item, "role"));
}

static int run_doctor(const struct invocation *invocation) {
    const struct control_request request = {.operation = "doctor"};
    CLEANUP(scratch_deinit) struct scratch scratch = {0};
    json_auto_t *findings = NULL;

    int r = remote_ask_json(&request, NULL, 0, &findings);
    if (r == -ECONNREFUSED) {
        output_diagnostic("no clusterd is running, so this is what one started here would find");
        r = scratch_start(&scratch);
        if (r >= 0)
            r = remote_ask_json(&request, NULL, 0, &findings);
    }
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(findings));

    print_findings(findings);
    print_policies(json_object_get(findings, "policies"));
    return 0;
}

const struct command command_doctor = {
    .name = "doctor",
    .summary = "Show what the machine gives clusterd, and what it lacks",
    .description =
        "Says which features of the system are in use and what is lost without the\n"
        "others, and lists the members that have neither a user of their own nor a\n"
        "sandbox, and the policies in force. If no daemon runs, it starts a private one\n"
        "to find out.\n",
    .examples = "clusterctl doctor\n",
    .json = true,
    .run = run_doctor,
};
