/* Each request has one answer, which comes in a sealed file. */
#include "remote.h"

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "control/client.h"
#include "control/enclosure.h"
#include "progress.h"

#define ANSWER_SIZE_MAX (256 * MIB)

int remote_generation(const struct invocation *invocation, uint64_t *ret) {
    const char *text = invocation_option(invocation, "generation");
    char *end;

    *ret = text ? strtoull(text, &end, 10) : 0;
    if (text && (text[0] < '1' || text[0] > '9' || *end != '\0'))
        return usage_error(invocation->command, "--generation takes a number, from 1");
    return 0;
}

int remote_prepare(struct control_request *request, const char *operation,
                   const struct invocation *invocation) {
    char *const *arguments = invocation->arguments;

    *request = (struct control_request){0};
    control_set_name(request->operation, operation, "operation");

    /* An empty ROLE, as from an unset variable, would mean the whole cluster. */
    if (arguments[0] && arguments[1] && arguments[1][0] == '\0')
        return usage_error(invocation->command, "ROLE is empty");

    int r = control_set_name(request->cluster, arguments[0], "cluster");
    if (r >= 0 && arguments[0])
        r = control_set_name(request->role, arguments[1], "role");
    return r < 0 ? r : remote_generation(invocation, &request->generation);
}

int remote_connect(void) {
    progress_begin(NULL, "Waiting for clusterd");
    int socket = control_connect(NULL, clock_deadline(CONTROL_TIMEOUT_NS), NULL);
    progress_end();
    return socket;
}

int remote_post(int socket, const struct control_request *request, const int *enclosures,
                size_t n_enclosures) {
    struct control_message question = {.type = CONTROL_REQUEST, .serial = 1, .request = *request};

    for (; question.n_fds < n_enclosures; question.n_fds++)
        question.fds[question.n_fds] = enclosures[question.n_fds];

    /* The daemon takes descriptors only from those it would obey. Ask anyway, to be told so. */
    int r = control_post(socket, &question, CLUSTER_FOREVER);
    if (r == -EPERM) {
        question.n_fds = 0;
        r = control_post(socket, &question, CLUSTER_FOREVER);
    }
    return r;
}

int remote_receive(int socket, uint64_t deadline_ns, char **ret, size_t *ret_size) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};

    int r = control_await(socket, CONTROL_RESULT, deadline_ns, &answer);
    if (r < 0)
        return r;
    return enclosure_read(answer.n_fds == 1 ? answer.fds[0] : -1, ANSWER_SIZE_MAX, ret, ret_size);
}

int remote_ask(int socket, const struct control_request *request, const int *enclosures,
               size_t n_enclosures, char **ret, size_t *ret_size) {
    int r = remote_post(socket, request, enclosures, n_enclosures);

    return r < 0 ? r : remote_receive(socket, CLUSTER_FOREVER, ret, ret_size);
}

static int receive_json(int socket, uint64_t deadline_ns, json_t **ret) {
    CLEANUP(freep) char *text = NULL;
    json_error_t problem;
    size_t size;

    int r = remote_receive(socket, deadline_ns, &text, &size);
    if (r < 0)
        return r;

    json_t *answer = json_loadb(text, size, 0, &problem);
    if (!answer)
        return error_set(-EBADMSG, "clusterd's answer is not JSON: %s", problem.text);

    *ret = answer;
    return 0;
}

int remote_ask_json_on(int socket, const struct control_request *request, const int *enclosures,
                       size_t n_enclosures, json_t **ret) {
    int r = remote_post(socket, request, enclosures, n_enclosures);

    return r < 0 ? r : receive_json(socket, CLUSTER_FOREVER, ret);
}

int remote_ask_json(const struct control_request *request, const int *enclosures,
                    size_t n_enclosures, json_t **ret) {
    progress_begin(NULL, "Waiting for clusterd");
    CLEANUP(fd_close) int socket = remote_connect();

    int r =
        socket < 0 ? socket : remote_ask_json_on(socket, request, enclosures, n_enclosures, ret);
    progress_end();
    return r;
}

int remote_glance(const char *operation, const char *cluster, uint64_t timeout_ns, json_t **ret) {
    uint64_t deadline_ns = clock_deadline(timeout_ns);
    struct control_request request = {0};

    control_set_name(request.operation, operation, "operation");
    int r = control_set_name(request.cluster, cluster, "cluster");
    if (r < 0)
        return r;

    CLEANUP(fd_close) int socket = control_connect(NULL, deadline_ns, NULL);
    r = socket < 0 ? socket : remote_post(socket, &request, NULL, 0);
    return r < 0 ? r : receive_json(socket, deadline_ns, ret);
}
