#include "api/reexec.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/bequest.h"
#include "api/operations.h"
#include "api/session.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/process.h"
#include "control/enclosure.h"
#include "loop/descriptors.h"
#include "loop/log.h"
#include "loop/notice.h"
#include "manifest/file.h"
#include "systemd/inherited.h"

/* These two are the same in every version. */
#define PROBE_VARIABLE "CLUSTERD_PROBE"
#define PROBE_ANSWER   "this clusterd can take over\n"

#define PROBE_TIMEOUT_NS (10 * CLUSTER_SEC)
#define ARGUMENTS_MAX    (4 * MIB)
#define VARIABLES_MAX    4

static char own_path[PATH_MAX];

/* The path as it was given, so that pointing a link at a new program is an upgrade too. */
void reexec_remember_path(void) {
    const char *given = (const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
    CLEANUP(freep) char *folder = getcwd(NULL, 0);

    if (!given || strncmp(given, "/dev/fd/", 8) == 0 || strncmp(given, "/proc/", 6) == 0) {
        if (readlink("/proc/self/exe", own_path, sizeof(own_path) - 1) < 0)
            own_path[0] = '\0';
    } else if (given[0] == '/' || !folder) {
        snprintf(own_path, sizeof(own_path), "%s", given);
    } else {
        snprintf(own_path, sizeof(own_path), "%s/%s", folder, given);
    }
}

/* What to execute, with our own arguments and environment. */
struct successor {
    char *words;
    char **argv;
    char **environment;
    size_t n_inherited; /* of its variables; room for VARIABLES_MAX follows */
};

static void successor_deinit(struct successor *successor) {
    free(successor->words);
    free(successor->argv);
    free(successor->environment);
}

static int successor_init(struct successor *successor) {
    size_t size, count = 0;

    int r = file_read("/proc/self/cmdline", ARGUMENTS_MAX, &successor->words, &size);
    if (r < 0)
        return r;

    while (environ[successor->n_inherited])
        successor->n_inherited++;
    successor->argv = calloc(size + 1, sizeof(char *));
    successor->environment = calloc(successor->n_inherited + VARIABLES_MAX + 1, sizeof(char *));
    if (!successor->argv || !successor->environment)
        return error_no_memory();

    memcpy(successor->environment, environ, successor->n_inherited * sizeof(char *));
    for (size_t at = 0; at < size; at += strlen(successor->words + at) + 1)
        successor->argv[count++] = successor->words + at;
    return 0;
}

bool reexec_is_probe(void) {
    return getenv(PROBE_VARIABLE) != NULL;
}

/* To get here, it was loaded with all its libraries and has accepted our arguments. */
int reexec_answer_probe(const char *runtime_dir) {
    CLEANUP(image_deinit) struct image image = {0};
    CLEANUP(freep) char *bytes = NULL;

    int r = runtime_read_journal(runtime_dir, &image, &bytes);
    image_for_each (fact, &image) {
        struct manifest *manifest;

        if (r < 0 || fact->key.kind != FACT_CHARTER)
            continue;
        r = manifest_parse(fact->charter.path, fact->charter.text.data, fact->charter.text.size,
                           &manifest);
        if (r >= 0)
            manifest_free(manifest);
    }
    return r < 0 ? r : fd_write_all(STDOUT_FILENO, PROBE_ANSWER, strlen(PROBE_ANSWER));
}

static int start_probe(const struct successor *successor, int output, pid_t *ret) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;

    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    successor->environment[successor->n_inherited] = PROBE_VARIABLE "=1";

    int r = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO)
                ?: posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO)
                ?: posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP)
                ?: posix_spawn(ret, own_path, &actions, &attributes, successor->argv,
                               successor->environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return r == 0 ? 0 : error_set(-r, "%s", error_describe(-r));
}

/* Nothing else happens meanwhile, so the journal that it reads is the one that it will get. */
static int probe(const struct successor *successor) {
    char said[ERROR_TEXT_MAX / 2] = "";
    int status = 0;
    pid_t pid = 0;

    CLEANUP(fd_close) int output = enclosure_new("cluster-probe");
    int r = output < 0 ? output : start_probe(successor, output, &pid);
    if (r < 0 || pid <= 0)
        return r < 0 ? r : -ECHILD;

    CLEANUP(fd_close) int pidfd = process_open(pid);
    bool ended = pidfd >= 0 && fd_wait(pidfd, POLLIN, clock_deadline(PROBE_TIMEOUT_NS)) >= 0;
    kill(-pid, SIGKILL);
    waitpid(pid, &status, 0);

    if (!ended)
        return error_set(-ETIMEDOUT, "a trial run of it did not end");
    if (pread(output, said, sizeof(said) - 1, 0) > 0 && status == 0 && strstr(said, PROBE_ANSWER))
        return 0;

    said[strcspn(said, "\n")] = '\0';
    return error_set(-ENOEXEC, "a trial run of it failed%s%s", said[0] != '\0' ? ": " : "", said);
}

/* One exec, prepared so that all can be undone if it fails. */
struct handover {
    struct testament *testament;
    size_t n_fds;
    int displaced; /* what we had as descriptor 3, where the control socket has to be */
    int enclosure;
};

static int moved(const struct handover *handover, int fd) {
    return fd == INHERITED_FIRST ? handover->displaced : fd;
}

static int write_testament(struct handover *handover, struct session *session) {
    struct registry *registry = session->api->registry;
    int fds[ENTRY_DESCRIPTORS_MAX];
    struct entry *entry;
    size_t most = 0;

    list_for_each (entry, &registry->journal.entries, node)
        most += ENTRY_DESCRIPTORS_MAX;

    struct testament *testament = malloc(sizeof(*testament) + most * sizeof(int));
    if (!testament)
        return error_no_memory();

    handover->testament = testament;
    *testament = (struct testament){moved(handover, registry->runtime->history),
                                    moved(handover, session->connection.fd), session->order_serial};
    list_for_each (entry, &registry->journal.entries, node)
        for (size_t count = entry_descriptors(entry, fds); count > 0;)
            testament->fds[handover->n_fds++] = moved(handover, fds[--count]);

    return handover->enclosure =
               enclosure_from_bytes(testament, sizeof(*testament) + handover->n_fds * sizeof(int));
}

/* Returns only if it fails. The new code notes our first limit as the one to give to members. */
static int execute(const struct successor *successor, const struct handover *handover,
                   int control) {
    struct rlimit original = descriptors_original_limit();
    char **variables = successor->environment + successor->n_inherited;
    char bequest[sizeof(BEQUEST_VARIABLE) + 16], listen_pid[32];
    struct rlimit present;

    snprintf(bequest, sizeof(bequest), BEQUEST_VARIABLE "=%d", handover->enclosure);
    snprintf(listen_pid, sizeof(listen_pid), "LISTEN_PID=%d", getpid());
    variables[0] = bequest;
    variables[1] = listen_pid;
    variables[2] = "LISTEN_FDS=1";
    variables[3] = "LISTEN_FDNAMES=" INHERITED_CONTROL;

    getrlimit(RLIMIT_NOFILE, &present);
    testament_set_flags(handover->testament, handover->n_fds, 0);
    if (fcntl(handover->enclosure, F_SETFD, 0) == 0 && dup2(control, INHERITED_FIRST) >= 0 &&
        fcntl(INHERITED_FIRST, F_SETFD, 0) == 0) {
        setrlimit(RLIMIT_NOFILE,
                  &(struct rlimit){min_u64(original.rlim_cur, present.rlim_max), present.rlim_max});
        execve(own_path, successor->argv, successor->environment);
    }

    int r = negative_errno();
    setrlimit(RLIMIT_NOFILE, &present);
    testament_set_flags(handover->testament, handover->n_fds, FD_CLOEXEC);
    if (handover->displaced >= 0)
        dup3(handover->displaced, INHERITED_FIRST, O_CLOEXEC);
    else
        close(INHERITED_FIRST);
    return error_set(r, "%s", error_describe(r));
}

static int hand_over(const struct successor *successor, struct session *session) {
    /* If 3 is free, this takes it, so that nothing that is opened below can. */
    CLEANUP(fd_close) int control = fcntl(session->api->listener.fd, F_DUPFD_CLOEXEC, 0);
    struct handover handover = {.displaced = fcntl(INHERITED_FIRST, F_DUPFD_CLOEXEC, 0),
                                .enclosure = -1};

    int r = control < 0 || handover.displaced < 0 ? error_errno("cannot pass on the control socket")
                                                  : write_testament(&handover, session);
    if (r >= 0) {
        log_line("executing %s", own_path);
        notice_send("RELOADING=1");
        r = execute(successor, &handover, control);
        notice_send("READY=1");
    }
    fd_close(&handover.displaced);
    fd_close(&handover.enclosure);
    free(handover.testament);
    return r;
}

static struct session *session_of(const struct order *order) {
    struct session *session;

    list_for_each (session, &order->api->sessions, node)
        if (&session->order == order)
            return session;
    return NULL;
}

int operation_reexec(struct order *order) {
    CLEANUP(successor_deinit) struct successor successor = {0};
    struct registry *registry = order->api->registry;
    struct session *session = session_of(order);

    if (!session)
        return error_set(-EOPNOTSUPP, "only the control socket takes this request");
    if (registry->closing)
        return error_set(-ESHUTDOWN, "clusterd is shutting down; start it again afterwards");

    journal_commit(&registry->journal);
    if (!journal_is_current(&registry->journal))
        return error_set(-ENOSPC, "clusterd cannot write its journal, without which new code would "
                                  "lose the members; see its log");

    int r = successor_init(&successor);
    if (r >= 0)
        r = probe(&successor);
    if (r >= 0)
        r = hand_over(&successor, session);
    return error_set(r,
                     "cannot execute %s: %s; clusterd goes on as it was, so install a working "
                     "one there and try again",
                     own_path, cluster_strerror(r));
}
