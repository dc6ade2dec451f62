/* daemon-reexec: has the daemon execute the program that is now at its path. */
#include "output.h"
#include "remote.h"

static int run_reexec(const struct invocation *invocation) {
    json_auto_t *answer = NULL;

    int r = remote_ask_json(&(struct control_request){.operation = "reexec"}, NULL, 0, &answer);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(json_incref(answer));

    output_line("clusterd %s has taken over, as pid %lld.", json_text_at(answer, "version"),
                json_number_at(answer, "pid"));
    return 0;
}

const struct command command_reexec = {
    .name = "daemon-reexec",
    .summary = "Replace the daemon's code, and leave members running",
    .description =
        "Has clusterd execute the program that is now at its path, and returns once that\n"
        "has taken over. A program that fails a trial run is refused, and nothing\n"
        "changes.\n",
    .examples = "clusterctl daemon-reexec\n",
    .json = true,
    .run = run_reexec,
};
