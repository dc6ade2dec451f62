/* Puts the failure of a call into words. */
#include "base/text.h"
#include "rpc/call.h"
#include "rpc/method_id.h"

/* The error's value if that is a string, as it is when a handler just returns an error. */
static void describe_error_value(const cluster_call *call, char description[REASON_MAX]) {
    size_t size;
    const void *value = payload_value(&call->result, &size);
    cluster_reader reader = cluster_reader_make(value, *call->link->unforked ? size : 0);

    const char *text = cluster_reader_text(&reader, &size);
    text_copy_printable(description, REASON_MAX, text, cluster_reader_finish(&reader) ? 0 : size);
}

int call_describe_failure(const cluster_call *call) {
    char description[REASON_MAX];
    const char *name = call->peer->name;
    const char *method = METHOD_SHOWN(call->method);
    int status = call->status;

    switch (status) {
    case -EREMOTEIO:
        describe_error_value(call, description);
        return error_set(status, "method %s of %s failed%s%s", method, name,
                         description[0] ? ": " : "", description);
    case -ENOSYS:
        return error_set(status, "%s has no method %s", name, method);
    case -EBADMSG:
        return error_set(status, "%s could not decode the arguments of method %s", name, method);
    case -ECANCELED:
        return error_set(status, "%s gave up on method %s", name, method);
    case -ETIME:
        return error_set(status, "%s did not answer method %s by its deadline", name, method);
    default:
        return peer_error(call->peer, status);
    }
}
