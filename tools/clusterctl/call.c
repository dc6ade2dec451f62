/* call: one call to a member, over a channel that lasts just as long. */
#include <stdio.h>

#include <cluster/cluster.h>

#include "base/error.h"
#include "manifest/units.h"
#include "member/member.h"
#include "output.h"
#include "progress.h"
#include "remote.h"
#include "values.h"

#define DEFAULT_TIMEOUT_NS (10 * CLUSTER_SEC)

struct errand {
    cluster_member_options options;
    uint64_t method;
    uint64_t timeout_ns;
    void *arguments;
    size_t size;

    cluster_loop *loop;
    cluster_member *member;
    cluster_peer *peer;
    cluster_call *call;
};

static void errand_deinit(struct errand *errand) {
    cluster_call_free(errand->call);
    cluster_peer_unref(errand->peer);
    cluster_member_free(errand->member);
    cluster_loop_free(errand->loop);
    free(errand->arguments);
}

/* With no buffer yet, it only measures. */
static int encode(struct errand *errand, char *const *words) {
    cluster_writer writer = cluster_writer_make(errand->arguments, errand->size);
    int r = 0;

    for (; r >= 0 && *words; words++)
        r = value_write(&writer, *words);
    return r < 0 ? r : cluster_writer_finish(&writer, &errand->size);
}

static int parse(const struct invocation *invocation, struct errand *errand) {
    const char *timeout = invocation_option(invocation, "timeout");
    char *const *arguments = invocation->arguments;

    errand->options.cluster = arguments[0];
    errand->options.role = arguments[1];
    if (!value_parse_unsigned(arguments[2], &errand->method))
        errand->method = cluster_method_id(arguments[2]);

    int r = timeout ? duration_parse(timeout, &errand->timeout_ns) : 0;
    if (r >= 0 && errand->timeout_ns == 0)
        r = error_set(-EINVAL, "--timeout must be more than 0");
    if (r >= 0)
        r = values_check_types(invocation_option(invocation, "reply"));
    if (r >= 0)
        r = encode(errand, arguments + 3);
    if (r < 0)
        return usage_error(invocation->command, "%s", cluster_strerror(r));

    errand->arguments = malloc(errand->size + 1);
    r = errand->arguments ? encode(errand, arguments + 3) : error_no_memory();
    return r < 0 ? r : remote_generation(invocation, &errand->options.generation);
}

static int reach(struct errand *errand) {
    int r = cluster_loop_new(&errand->loop);

    if (r >= 0)
        r = membership_visit(errand->loop, &errand->options, &errand->member);
    return r < 0 ? r : cluster_member_peer_at(errand->member, 0, &errand->peer);
}

static int make_call(struct errand *errand) {
    int r = cluster_call_new(errand->peer, errand->method, &errand->call);

    if (r >= 0)
        r = cluster_call_set_deadline(errand->call, errand->timeout_ns);
    if (r >= 0)
        r = cluster_call_send(errand->call, errand->arguments, errand->size, errand->timeout_ns);
    if (r >= 0)
        r = cluster_call_wait(errand->call, CLUSTER_FOREVER);
    if (r == -ETIME)
        return error_set(r, "%s did not answer in time; see --timeout", errand->options.role);

    /* The callee could still change the bytes while we read them. */
    return r < 0 ? r : cluster_call_copy_result(errand->call);
}

static int print_reply(const struct invocation *invocation, const cluster_call *call) {
    const char *types = invocation_option(invocation, "reply");
    json_auto_t *values = NULL;
    const json_t *value;
    size_t size, i;

    const void *data = cluster_call_result(call, &size);
    int r = values_read(types ? types : "string", data, size, &values);
    if (r < 0 && types)
        return error_set(r, "the reply is not %s: %s", types, cluster_strerror(r));

    json_auto_t *hex = json_hex(data ? data : "", size);
    if (invocation->json || !hex)
        return output_json(json_pack("{sO sO?}", "hex", hex, "values", values));
    if (!values && size > 0)
        output_line("raw:%s", json_string_value(hex));

    json_array_foreach (values, i, value) {
        CLEANUP(freep) char *text = json_dumps(value, JSON_ENCODE_ANY);

        output_line("%s", json_is_string(value) ? json_string_value(value) : text ? text : "?");
    }
    return 0;
}

static int run_call(const struct invocation *invocation) {
    CLEANUP(errand_deinit)
    struct errand errand = {
        .options.size = sizeof(errand.options),
        .timeout_ns = DEFAULT_TIMEOUT_NS,
    };

    int r = parse(invocation, &errand);
    if (r == 0) {
        progress_begin(NULL, "Waiting for %s to answer", errand.options.role);
        r = reach(&errand);
        if (r == 0)
            r = make_call(&errand);
        progress_end();
    }
    if (r == 0)
        r = print_reply(invocation, errand.call);

    /* Now, since closing the channel may record texts of its own. */
    if (r < 0)
        output_diagnostic("%s", cluster_strerror(r));
    return r < 0 ? EXIT_FAILURE : r;
}

const struct command command_call = {
    .name = "call",
    .arguments = "CLUSTER ROLE METHOD [ARG...]",
    .summary = "Call a member's method",
    .description =
        "METHOD is a number, or a name as cluster_method_id() takes it. Each ARG is a\n"
        "string, or TYPE:VALUE with one of these types, the last two in hexadecimal:\n"
        "  " VALUE_TYPES "\n"
        "Without --reply, a reply is shown as a string if it is one, and otherwise raw.\n",
    .examples = "clusterctl call imaging blur 1 hello\n"
                "clusterctl call imaging blur resize u32:640 u32:480 --reply bool\n",
    .options = {{"reply", "TYPE,...", "Decode the reply as these types"},
                {"timeout", "DURATION", "How long to wait for the answer; 10s by default"},
                GENERATION_OPTION},
    .min_arguments = 3,
    .max_arguments = COMMAND_ANY_NUMBER,
    .json = true,
    .run = run_call,
};
