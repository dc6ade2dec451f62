/* start, stop and restart. */
#include <string.h>

#include "output.h"
#include "waiting.h"

static void print_member(const json_t *member) {
    const char *lifecycle = json_text_at(member, "lifecycle");

    output_part(STYLE_PLAIN, "%s", json_text_at(member, "role"));
    if (json_number_at(member, "instance") > 0)
        output_part(STYLE_PLAIN, "/%lld", json_number_at(member, "instance"));
    output_part(STYLE_PLAIN, " is ");
    output_part(style_of_word(lifecycle), "%s", lifecycle);
    if (json_has(member, "pid"))
        output_part(STYLE_PLAIN, ", as pid %lld", json_number_at(member, "pid"));
    output_line(".");
}

static int run_command(const struct invocation *invocation) {
    struct control_request request;
    json_auto_t *status = NULL;
    const json_t *member;
    size_t i;

    const struct waiting waiting = {
        invocation->arguments[0],
        invocation->command == &command_stop ? WAITING_FOR_DEPARTURE : WAITING_FOR_ARRIVAL,
        invocation->command->name,
    };

    int r = remote_prepare(&request, invocation->command->name, invocation);
    if (r == 0)
        r = waiting_ask(&waiting, &request, NULL, 0, &status);
    if (r != 0)
        return r;
    if (invocation->json)
        return output_json(json_incref(status));

    json_array_foreach (json_object_get(status, "members"), i, member)
        if (request.role[0] == '\0' || strcmp(request.role, json_text_at(member, "role")) == 0)
            print_member(member);
    return 0;
}

#define ON_CLUSTER_OR_ROLE                                                             \
    .arguments = "CLUSTER [ROLE]", .options = {GENERATION_OPTION}, .min_arguments = 1, \
    .max_arguments = 2, .json = true, .run = run_command

const struct command command_start = {
    .name = "start",
    .summary = "Start members that are stopped",
    .description =
        "Starts what is stopped or in a backoff, in order, and returns once it is ready.\n"
        "What has failed for good or was revoked needs `reset` instead.\n",
    .examples = "clusterctl start imaging blur\n",
    ON_CLUSTER_OR_ROLE,
};

const struct command command_stop = {
    .name = "stop",
    .summary = "Stop members, and keep them stopped",
    .description =
        "Sends SIGTERM, and SIGKILL after stop_timeout, in the reverse order of starting.\n"
        "Returns once the processes are gone. The cluster stays, and awaits `start`.\n",
    .examples = "clusterctl stop imaging blur\n",
    ON_CLUSTER_OR_ROLE,
};

const struct command command_restart = {
    .name = "restart",
    .summary = "Stop members and start them again",
    .description = "Like `stop` and then `start`. Peers see a planned exit, no budget is charged,\n"
                   "and the cluster's strategy takes no other member along.\n",
    .examples = "clusterctl restart imaging blur\n",
    ON_CLUSTER_OR_ROLE,
};
