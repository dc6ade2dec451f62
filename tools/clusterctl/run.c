/* run: one cluster in the foreground, with a daemon and a key that exist only for it. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "control/client.h"
#include "control/enclosure.h"
#include "manifest/file.h"
#include "manifest/manifest.h"
#include "manifest/signature.h"
#include "output.h"
#include "remote.h"
#include "scratch.h"
#include "tail.h"

#define DAEMON_NAME "clusterd"

enum {
    WAIT_SIGNAL,
    WAIT_OUTPUT,
    WAIT_MESSAGES,
    WAIT_EVENT,
    WAIT_COUNT,
};

struct run {
    char path[PATH_MAX];
    char *text;
    size_t size;
    struct manifest *manifest;

    struct scratch scratch;
    struct tail *tails; /* one for each role, and the last for the daemon */
    int signals;
    int watch;
    int events; /* a connection on which the next event is asked for; -1 once we are stopping */
    int status;
};

static int name_width = sizeof(DAEMON_NAME) - 1;

static void run_deinit(struct run *run) {
    fd_close(&run->events);
    scratch_deinit(&run->scratch);
    fd_close(&run->watch);
    fd_close(&run->signals);
    free(run->tails);
    manifest_free(run->manifest);
    free(run->text);
}

static void show_line(const struct tail *tail, const char *line) {
    struct timespec now = clock_timespec(clock_read_ns(CLOCK_REALTIME));
    char time[sizeof("00:00:00")];
    struct tm parts;

    strftime(time, sizeof(time), "%T", localtime_r(&now.tv_sec, &parts));
    printf("%s.%03ld %-*s | %s\n", time, now.tv_nsec / 1000000, name_width, tail->name, line);
}

static void show_message(const struct tail *tail, const char *line) {
    size_t prefix = strlen(DAEMON_NAME ": ");

    show_line(tail, strncmp(line, DAEMON_NAME ": ", prefix) == 0 ? line + prefix : line);
}

static int load(struct run *run, const char *path) {
    int r = file_read(path, MANIFEST_SIZE_MAX, &run->text, &run->size);
    if (r >= 0)
        r = manifest_parse(path, run->text, run->size, &run->manifest);
    if (r < 0)
        return r;
    if (!realpath(path, run->path))
        return error_errno("cannot tell which folder %s lies in", path);

    size_t n_members = run->manifest->n_members;
    run->tails = calloc(n_members + 1, sizeof(*run->tails));
    if (!run->tails)
        return error_no_memory();

    for (size_t i = 0; i < n_members; i++) {
        run->tails[i].show = show_line;
        run->tails[i].name = run->manifest->members[i].role;
        name_width = (int)max_u64((uint64_t)name_width, strlen(run->tails[i].name));
    }
    run->tails[n_members].show = show_message;
    run->tails[n_members].name = DAEMON_NAME;
    return 0;
}

/* SIGPIPE is among them, so that `run | head` cleans up too. */
static int take_signals(struct run *run) {
    sigset_t wanted;

    sigemptyset(&wanted);
    sigaddset(&wanted, SIGINT);
    sigaddset(&wanted, SIGTERM);
    sigaddset(&wanted, SIGHUP);
    sigaddset(&wanted, SIGPIPE);
    sigprocmask(SIG_BLOCK, &wanted, NULL);

    run->signals = signalfd(-1, &wanted, SFD_CLOEXEC);
    return run->signals < 0 ? error_errno("cannot create a signalfd") : 0;
}

/* Returns an enclosure with the signature. The secret key never reaches a file. */
static int sign(const struct run *run) {
    CLEANUP(secret_key_wipe) struct secret_key key = {0};
    CLEANUP(freep) char *signature = NULL;
    char path[PATH_MAX];

    int r = secret_key_generate(&key);
    if (r < 0)
        return r;

    struct public_key public = secret_key_public(&key);
    snprintf(path, sizeof(path), "%s/run.pub", run->scratch.folder);
    r = public_key_save(&public, path);
    if (r >= 0)
        r = signature_create(&key, run->text, run->size, "clusterctl run", &signature);
    return r < 0 ? r : enclosure_from_bytes(signature, strlen(signature));
}

static int create(struct run *run) {
    struct control_request request = {.operation = "create"};
    json_auto_t *status = NULL;
    char folder[PATH_MAX];

    snprintf(folder, sizeof(folder), "%s/" CONTROL_OUTPUT_FOLDER, run->scratch.folder);
    run->watch = tail_watch(folder);
    if (run->watch < 0)
        return run->watch;

    CLEANUP(fd_close) int text = enclosure_from_bytes(run->text, run->size);
    CLEANUP(fd_close) int signature = text < 0 ? text : sign(run);
    if (signature < 0)
        return signature;

    memcpy(request.text, run->path, sizeof(request.text));
    return remote_ask_json(&request, (int[]){text, signature}, 2, &status);
}

static int show_output(struct run *run) {
    char path[PATH_MAX];
    int r = 0;

    tail_rearm(run->watch);
    for (size_t i = 0; r >= 0 && i < run->manifest->n_members; i++) {
        snprintf(path, sizeof(path), "%s/" CONTROL_OUTPUT_FOLDER "/%s:%s", run->scratch.folder,
                 run->manifest->name, run->tails[i].name);
        r = tail_read_file(&run->tails[i], path);
    }
    return r;
}

static void stop(struct run *run) {
    fd_close(&run->events);
    scratch_stop(&run->scratch);
}

/* Stops once the cluster has ended by itself. That is a failure if one of its members failed. */
static int review(struct run *run) {
    struct control_request request = {.operation = "status"};
    json_auto_t *status = NULL;
    const json_t *member;
    size_t i;

    control_set_name(request.cluster, run->manifest->name, "cluster");
    int r = remote_ask_json(&request, NULL, 0, &status);
    if (r < 0 || strcmp(json_text_at(status, "state"), "revoked") != 0)
        return r;

    json_array_foreach (json_object_get(status, "members"), i, member) {
        const char *lifecycle = json_text_at(member, "lifecycle");

        if (strcmp(lifecycle, "failed") == 0 || strcmp(lifecycle, "quarantined") == 0)
            run->status = EXIT_FAILURE;
    }
    if (json_array_size(json_object_get(status, "awaited")) > 0)
        run->status = EXIT_FAILURE;

    output_diagnostic("%s has ended: %s", run->manifest->name, json_text_at(status, "reason"));
    stop(run);
    return 0;
}

static int ask_for_events(struct run *run, uint64_t after) {
    struct control_request request = {.operation = "events", .wait = true, .number = after};

    return remote_post(run->events, &request, NULL, 0);
}

/* Any event may be the cluster's end. Of their contents we need only where to go on from. */
static int take_events(struct run *run, uint64_t *seen) {
    CLEANUP(freep) char *text = NULL;
    size_t size;

    int r = remote_receive(run->events, CLUSTER_FOREVER, &text, &size);
    if (r < 0)
        return r;

    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        json_auto_t *event = json_loads(line, 0, NULL);

        *seen = max_u64(*seen, (uint64_t)json_number_at(event, "sequence"));
    }
    r = ask_for_events(run, *seen);
    return r < 0 ? r : review(run);
}

/* Returns 0 once the daemon has exited, and 1 until then. */
static int take_messages(struct run *run) {
    char bytes[4 * KIB];

    ssize_t size = read(run->scratch.messages, bytes, sizeof(bytes));
    if (size > 0) {
        tail_feed(&run->tails[run->manifest->n_members], bytes, (size_t)size);
        return 1;
    }
    return run->events < 0 ? 0 : error_set(-ECONNRESET, "the private daemon ended unasked");
}

static int attend(struct run *run) {
    struct signalfd_siginfo received;
    uint64_t seen = 0;

    run->events = remote_connect();
    int r = run->events < 0 ? run->events : ask_for_events(run, 0);

    for (bool running = true; r >= 0 && running; fflush(stdout)) {
        struct pollfd fds[WAIT_COUNT] = {
            [WAIT_SIGNAL] = {run->signals, POLLIN},
            [WAIT_OUTPUT] = {run->watch, POLLIN},
            [WAIT_MESSAGES] = {run->scratch.messages, POLLIN},
            [WAIT_EVENT] = {run->events, POLLIN},
        };

        if (poll(fds, WAIT_COUNT, -1) < 0 && errno != EINTR)
            return error_errno("cannot wait for the cluster");

        r = show_output(run);
        if (fds[WAIT_SIGNAL].revents && read(run->signals, &received, sizeof(received)) > 0)
            stop(run);
        else if (r >= 0 && fds[WAIT_MESSAGES].revents)
            running = (r = take_messages(run)) > 0;
        else if (r >= 0 && fds[WAIT_EVENT].revents)
            r = take_events(run, &seen);
    }
    return r;
}

static int run_foreground(const struct invocation *invocation) {
    CLEANUP(run_deinit) struct run run = {.signals = -1, .watch = -1, .events = -1};

    int r = load(&run, invocation->arguments[0]);
    if (r >= 0)
        r = take_signals(&run);
    if (r >= 0)
        r = scratch_start(&run.scratch);
    if (r >= 0)
        r = create(&run);
    if (r < 0)
        return r;

    output_diagnostic("%s is running; Ctrl-C ends it. For other commands: export %s=%s",
                      run.manifest->name, CONTROL_RUNTIME_VARIABLE, run.scratch.folder);
    r = attend(&run);
    for (size_t i = 0; i < run.manifest->n_members; i++)
        tail_flush(&run.tails[i]);
    return r < 0 ? r : run.status;
}

const struct command command_foreground = {
    .name = "run",
    .arguments = "FILE",
    .summary = "Run a manifest in the foreground",
    .description = "Starts a private daemon, signs FILE with a key that is then thrown away, and\n"
                   "shows the members' output with the time and the role. It ends with Ctrl-C, or\n"
                   "when the cluster does, and leaves nothing behind. It fails if a member failed\n"
                   "for good.\n",
    .examples = "clusterctl run imaging.yaml\n",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = run_foreground,
};
