#include "remote.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "control/client.h"
#include "control/enclosure.h"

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
    return control_connect(NULL, clock_deadline(CONTROL_TIMEOUT_NS), NULL);
}

int remote_ask(int socket, const struct control_request *request, const int *enclosures,
               size_t n_enclosures, char **ret, size_t *ret_size) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message question = {.type = CONTROL_REQUEST, .serial = 1, .request = *request};

    for (; question.n_fds < n_enclosures; question.n_fds++)
        question.fds[question.n_fds] = enclosures[question.n_fds];

    /* The daemon takes descriptors only from those it would obey. Ask anyway, to be told so. */
    int r = control_post(socket, &question, CLUSTER_FOREVER);
    if (r == -EPERM) {
        question.n_fds = 0;
        r = control_post(socket, &question, CLUSTER_FOREVER);
    }
    if (r >= 0)
        r = control_await(socket, CONTROL_RESULT, CLUSTER_FOREVER, &answer);
    if (r < 0)
        return r;
    return enclosure_read(answer.n_fds == 1 ? answer.fds[0] : -1, ANSWER_SIZE_MAX, ret, ret_size);
}

int remote_ask_json(const struct control_request *request, const int *enclosures,
                    size_t n_enclosures, json_t **ret) {
    CLEANUP(freep) char *text = NULL;
    json_error_t problem;
    size_t size;

    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    int r = remote_ask(socket, request, enclosures, n_enclosures, &text, &size);
    if (r < 0)
        return r;

    json_t *answer = json_loadb(text, size, 0, &problem);
    if (!answer)
        return error_set(-EBADMSG, "clusterd's answer is not JSON: %s", problem.text);

    *ret = answer;
    return 0;
}

bool json_has(const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);

    return value && !json_is_null(value);
}

const char *json_text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "-";
}

long long json_number_at(const json_t *object, const char *key) {
    return json_integer_value(json_object_get(object, key));
}

char *json_join(const json_t *array) {
    char *text = NULL;
    const json_t *item;
    size_t size, i;

    FILE *stream = open_memstream(&text, &size);
    if (!stream)
        return NULL;

    json_array_foreach (array, i, item)
        fprintf(stream, "%s%s", i > 0 ? ", " : "",
                json_is_string(item) ? json_string_value(item) : "?");
    fclose(stream);
    return text;
}

json_t *json_hex(const void *data, size_t size) {
    CLEANUP(freep) char *hex = malloc(2 * size + 1);

    return hex ? json_string(sodium_bin2hex(hex, 2 * size + 1, data, size)) : NULL;
}
