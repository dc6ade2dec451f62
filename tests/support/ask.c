#include "support/ask.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/fd.h"
#include "control/client.h"
#include "control/enclosure.h"
#include "support/test.h"

static int enclose_file(const char *path) {
    size_t size;
    const char *text = test_read_file(path, &size);

    return assert_ok(enclosure_from_bytes(text, size));
}

int ask_post(const struct question *question) {
    CLEANUP(control_message_deinit)
    struct control_message message = {
        .type = CONTROL_REQUEST,
        .serial = 1,
        .request.wait = !question->hurried,
    };
    struct control_request *request = &message.request;

    assert_ok(control_set_name(request->operation, question->operation, "operation"));
    assert_ok(control_set_name(request->cluster, question->cluster, "cluster"));
    assert_ok(control_set_name(request->role, question->role, "role"));
    assert_ok(control_set_name(request->guest, question->guest, "role"));
    if (question->manifest) {
        snprintf(request->text, sizeof(request->text), "%s", question->manifest);
        message.fds[message.n_fds++] = enclose_file(question->manifest);
        message.fds[message.n_fds++] = enclose_file(test_format("%s.minisig", question->manifest));
    }

    CLEANUP(fd_close) int socket = control_connect(test_path("run"), test_deadline(), NULL);
    int r = socket < 0 ? socket : control_post(socket, &message, test_deadline());
    return r < 0 ? r : fd_take(&socket);
}

int ask_await(int socket, json_t **ret) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    CLEANUP(fd_close) int owned = socket;
    CLEANUP(freep) char *text = NULL;
    size_t size;

    int r = owned < 0 ? owned : control_next(owned, test_deadline(), &answer);
    if (r == -ETIMEDOUT)
        test_fail("clusterd does not answer: %s", cluster_strerror(r));
    if (r >= 0)
        r = control_expect(&answer, CONTROL_RESULT);
    if (r < 0 || !ret)
        return r;

    assert_int_equal(answer.n_fds, 1);
    assert_ok(enclosure_read(answer.fds[0], MIB, &text, &size));
    *ret = json_loadb(text, size, 0, NULL);
    if (!*ret)
        test_fail("clusterd's answer is not JSON: %.*s", (int)size, text);
    return 0;
}
