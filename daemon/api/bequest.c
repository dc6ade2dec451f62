#include "api/bequest.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "control/transport.h"

#define TESTAMENT_MAX (4 * MIB)

void testament_set_flags(const struct testament *testament, size_t n_fds, int flags) {
    fcntl(testament->lock, F_SETFD, flags);
    fcntl(testament->client, F_SETFD, flags);
    for (size_t i = 0; i < n_fds; i++)
        fcntl(testament->fds[i], F_SETFD, flags);
}

int bequest_take(struct bequest *bequest) {
    const char *number = getenv(BEQUEST_VARIABLE);
    CLEANUP(freep) char *bytes = NULL;
    size_t size = 0;

    *bequest = (struct bequest){.lock = -1, .client = -1};
    if (!number)
        return 0;

    int enclosure = (int)strtol(number, NULL, 10);
    unsetenv(BEQUEST_VARIABLE);
    if (enclosure_read(enclosure, TESTAMENT_MAX, &bytes, &size) < 0 ||
        size < sizeof(struct testament))
        return error_set(-EBADMSG, "$" BEQUEST_VARIABLE " is not from a clusterd; unset it");
    close(enclosure);

    const struct testament *testament = (void *)bytes;
    size_t n_fds = (size - sizeof(*testament)) / sizeof(int);
    int *fds = calloc(n_fds + 1, sizeof(int));
    if (!fds)
        return error_no_memory();

    testament_set_flags(testament, n_fds, FD_CLOEXEC);
    *bequest = (struct bequest){testament->lock, testament->client, testament->serial,
                                memcpy(fds, testament->fds, n_fds * sizeof(int)), n_fds};
    return 0;
}

void bequest_answer(struct bequest *bequest, int error, const char *consequence) {
    char text[ERROR_TEXT_MAX];

    if (bequest->client < 0)
        return;

    snprintf(text, sizeof(text), "{\"pid\":%d,\"version\":\"" PROJECT_VERSION "\"}", getpid());
    CLEANUP(fd_close) int result = error < 0 ? error : enclosure_from_bytes(text, strlen(text));
    struct control_message message = {
        .type = CONTROL_RESULT, .serial = bequest->serial, .fds = {result}, .n_fds = 1};

    if (result < 0) {
        snprintf(text, sizeof(text), "the new clusterd met an error: %s; %s",
                 cluster_strerror(result), consequence);
        message = control_message_failure(CONTROL_FAILURE, bequest->serial, result, text);
    }
    control_send(bequest->client, &message);
    fd_close(&bequest->client);
}

void bequest_deinit(struct bequest *bequest) {
    fd_close(&bequest->lock);
    fd_close(&bequest->client);
    free(TAKE(bequest->fds));
}
