/* logs: the daemon says where a role's output is, and we read it from there if our user can. */
#include <fcntl.h>
#include <libgen.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "output.h"
#include "remote.h"
#include "tail.h"

#define RELAY_PAUSE_NS (200 * CLUSTER_MSEC)

static void show_plain(const struct tail *tail, const char *line) {
    puts(line);
}

static void show_json(const struct tail *tail, const char *line) {
    output_json_line(json_pack("{ss ss}", "role", tail->name, "line", line));
}

static int follow_file(struct tail *tail, const char *path) {
    char folder[PATH_MAX];

    snprintf(folder, sizeof(folder), "%s", path);
    CLEANUP(fd_close) int watch = tail_watch(dirname(folder));
    int r = watch;

    while (r >= 0) {
        tail_rearm(watch);
        r = tail_read_file(tail, path);
        if (fflush(stdout) != 0)
            break;
        if (r >= 0)
            r = fd_wait(watch, POLLIN, CLUSTER_FOREVER);
    }
    return r;
}

static int relay_once(struct tail *tail, int socket, struct control_request *request) {
    CLEANUP(freep) char *answer = NULL;
    uint64_t offset;
    size_t size;

    int r = remote_ask(socket, request, NULL, 0, &answer, &size);
    if (r < 0)
        return r;
    if (size < sizeof(offset))
        return error_set(-EBADMSG, "clusterd's answer is too short");

    memcpy(&offset, answer, sizeof(offset));
    if (offset > request->number) {
        tail->size = 0;
        tail->skips_line = true;
    }
    tail_feed(tail, answer + sizeof(offset), size - sizeof(offset));
    request->number = offset + size - sizeof(offset);
    return 0;
}

/* For a file that we cannot open or watch, such as another user's, the daemon is asked again and
 * again. */
static int relay(struct tail *tail, struct control_request *request, bool follow) {
    const struct timespec pause = clock_timespec(RELAY_PAUSE_NS);

    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    control_set_name(request->operation, "output", "operation");
    int r = relay_once(tail, socket, request);
    while (r >= 0 && follow && fflush(stdout) == 0) {
        nanosleep(&pause, NULL);
        r = relay_once(tail, socket, request);
    }
    return r;
}

/* Returns the end of a pipe to read from. */
static int start_journalctl(const char *identifier, bool follow, pid_t *ret) {
    const char *argv[] = {"journalctl", "--quiet",      "--no-pager", "--output=cat",
                          "--no-tail",  "--identifier", identifier,   follow ? "--follow" : NULL,
                          NULL};
    posix_spawn_file_actions_t actions;
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_errno("cannot make a pipe");

    posix_spawn_file_actions_init(&actions);
    int error = posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    if (error == 0)
        error = posix_spawnp(ret, argv[0], &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (error == 0)
        return ends[0];

    close(ends[0]);
    return error_set(-error, "the output is in the journal, but journalctl does not start: %s",
                     error_describe(-error));
}

static int read_journal(struct tail *tail, const char *identifier, bool follow) {
    char bytes[16 * KIB];
    pid_t pid = 0;
    int status;

    int fd = start_journalctl(identifier, follow, &pid);
    if (fd < 0)
        return fd;

    for (ssize_t size; fflush(stdout) == 0 && (size = read(fd, bytes, sizeof(bytes))) > 0;)
        tail_feed(tail, bytes, (size_t)size);
    close(fd);

    if (waitpid(pid, &status, 0) < 0 || status != 0)
        return error_set(-EIO, "journalctl failed; see whether you may read the journal");
    return 0;
}

static int run_logs(const struct invocation *invocation) {
    bool follow = invocation_option(invocation, "follow");
    struct control_request request;
    struct tail tail = {.show = invocation->json ? show_json : show_plain, .name = request.role};
    json_auto_t *place = NULL;

    int r = remote_prepare(&request, "logs", invocation);
    if (r == 0)
        r = remote_ask_json(&request, NULL, 0, &place);
    if (r != 0)
        return r;

    bool is_foreign = json_is_true(json_object_get(place, "foreign"));
    if (is_foreign && json_object_get(place, "journal"))
        output_diagnostic("the output is in the journal, which shows it only to those who may read "
                          "that, such as the group systemd-journal");

    if (json_object_get(place, "journal"))
        r = read_journal(&tail, json_text_at(place, "journal"), follow);
    else if (is_foreign || !json_object_get(place, "file"))
        r = relay(&tail, &request, follow);
    else if (follow)
        r = follow_file(&tail, json_text_at(place, "file"));
    else
        r = tail_read_file(&tail, json_text_at(place, "file"));
    tail_flush(&tail);
    return r < 0 ? r : 0;
}

const struct command command_logs = {
    .name = "logs",
    .arguments = "CLUSTER ROLE",
    .summary = "Show a member's output",
    .description =
        "What the role's processes wrote to stdout and stderr, across restarts. Control\n"
        "characters are shown as \\xNN. With --json it is one object a line.\n",
    .examples = "clusterctl logs --follow imaging blur\n",
    .options = {{"follow", NULL, "Go on to show output as it is written"}, GENERATION_OPTION},
    .min_arguments = 2,
    .max_arguments = 2,
    .json = true,
    .run = run_logs,
};
