/* logs: the daemon says where a role's output is, and we read it from there if our user can. */
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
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

struct reading {
    struct tail tail;
    bool json;
    bool follow;
    uint64_t limit;
    json_t *backlog; /* with --lines, what was there at the start is held until its end is known */
};

static void reading_deinit(struct reading *reading) {
    json_decref(reading->backlog);
}

static void show_line(const struct tail *tail, const char *line) {
    const struct reading *reading = container_of(tail, const struct reading, tail);

    if (reading->backlog)
        json_array_append_new(reading->backlog, json_string(line));
    else if (reading->json)
        output_json_line(json_pack("{ss ss}", "role", tail->name, "line", line));
    else
        puts(line);
}

static void show_backlog(struct reading *reading) {
    json_auto_t *lines = TAKE(reading->backlog);
    size_t count = json_array_size(lines);

    for (size_t i = count - min_u64(count, reading->limit); i < count; i++)
        show_line(&reading->tail, json_string_value(json_array_get(lines, i)));
}

static int follow_file(struct reading *reading, const char *path) {
    char folder[PATH_MAX];

    snprintf(folder, sizeof(folder), "%s", path);
    CLEANUP(fd_close) int watch = tail_watch(dirname(folder));
    int r = watch;

    while (r >= 0) {
        tail_rearm(watch);
        r = tail_read_file(&reading->tail, path);
        show_backlog(reading);
        if (r >= 0)
            r = output_await(watch, CLUSTER_FOREVER);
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

/* For a file that we cannot open or watch, such as another user's, the daemon is polled. */
static int relay(struct reading *reading, struct control_request *request) {
    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    control_set_name(request->operation, "output", "operation");
    int r = relay_once(&reading->tail, socket, request);
    while (r >= 0 && reading->follow) {
        show_backlog(reading);
        r = output_await(-1, clock_deadline(RELAY_PAUSE_NS));
        if (r >= 0)
            r = relay_once(&reading->tail, socket, request);
    }
    return r;
}

/* Returns the end of a pipe to read from. */
static int start_journalctl(const struct reading *reading, const char *identifier, pid_t *ret) {
    char lines[sizeof("--lines=2147483647")] = "--no-tail";
    const char *argv[] = {
        "journalctl", "--quiet",      "--no-pager", "--output=cat",
        lines,        "--identifier", identifier,   reading->follow ? "--follow" : NULL,
        NULL};
    posix_spawn_file_actions_t actions;
    int ends[2];

    if (reading->limit <= INT_MAX)
        snprintf(lines, sizeof(lines), "--lines=%d", (int)reading->limit);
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

static int read_journal(struct reading *reading, const char *identifier) {
    char bytes[16 * KIB];
    pid_t pid = 0;
    int status;

    int fd = start_journalctl(reading, identifier, &pid);
    if (fd < 0)
        return fd;

    int r;
    for (ssize_t size; (r = output_await(fd, CLUSTER_FOREVER)) >= 0 &&
                       (size = read(fd, bytes, sizeof(bytes))) > 0;)
        tail_feed(&reading->tail, bytes, (size_t)size);
    close(fd);

    if (r < 0)
        kill(pid, SIGTERM);
    if ((waitpid(pid, &status, 0) < 0 || status != 0) && r >= 0)
        return error_set(-EIO, "journalctl failed; see whether you may read the journal");
    return r;
}

static int read_from(struct reading *reading, const json_t *place,
                     struct control_request *request) {
    bool is_foreign = json_is_true(json_object_get(place, "foreign"));

    if (is_foreign && json_has(place, "journal"))
        output_diagnostic("the output is in the journal, which shows it only to those who may read "
                          "that, such as the group systemd-journal");
    if (json_has(place, "journal"))
        return read_journal(reading, json_text_at(place, "journal"));

    reading->backlog = reading->limit < UINT64_MAX ? json_array() : NULL;
    if (is_foreign || !json_has(place, "file"))
        return relay(reading, request);
    if (reading->follow)
        return follow_file(reading, json_text_at(place, "file"));
    return tail_read_file(&reading->tail, json_text_at(place, "file"));
}

static int run_logs(const struct invocation *invocation) {
    struct control_request request;
    CLEANUP(reading_deinit)
    struct reading reading = {
        .tail = {.show = show_line, .name = request.role},
        .json = invocation->json,
        .follow = invocation_option(invocation, "follow"),
        .limit = UINT64_MAX,
    };
    json_auto_t *place = NULL;

    if (invocation_number(invocation, "lines", &reading.limit) == EXIT_USAGE)
        return EXIT_USAGE;

    int r = remote_prepare(&request, "logs", invocation);
    if (r == 0)
        r = remote_ask_json(&request, NULL, 0, &place);
    if (r != 0)
        return r;

    r = read_from(&reading, place, &request);
    tail_flush(&reading.tail);
    show_backlog(&reading);
    return r < 0 ? r : 0;
}

const struct command command_logs = {
    .name = "logs",
    .arguments = "CLUSTER ROLE",
    .summary = "Show a member's output",
    .description =
        "What the role's processes wrote to stdout and stderr, across restarts. Control\n"
        "characters are shown as \\xNN. With --json it is one object a line.\n",
    .examples = "clusterctl logs imaging blur\n"
                "clusterctl logs -f -n 10 imaging blur\n",
    .options = {FOLLOW_OPTION("Go on to show output as it is written"),
                LINES_OPTION("Start with the last N lines, not with all"), GENERATION_OPTION},
    .min_arguments = 2,
    .max_arguments = 2,
    .json = true,
    .run = run_logs,
};
