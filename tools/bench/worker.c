/*
 * A worker first says why it is skipped, or nothing. It then answers each byte that it is sent with
 * the samples of one turn. It hangs up on failure, and closes its contender when we do.
 */
#include "worker.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "process.h"

static double recorded[SAMPLES_PER_TURN_MAX];
static size_t n_recorded;

void record(double sample) {
    if (n_recorded < SAMPLES_PER_TURN_MAX)
        recorded[n_recorded++] = sample;
}

static bool send_block(int socket, const void *data, size_t size) {
    return send_all(socket, &size, sizeof(size)) && send_all(socket, data, size);
}

static bool receive_block(int socket, void *data, size_t capacity, size_t *ret_size) {
    return receive_all(socket, ret_size, sizeof(*ret_size)) && *ret_size <= capacity &&
           receive_all(socket, data, *ret_size);
}

static bool take_turns(int socket, const struct bench_case *c, const struct contender *contender) {
    char go;

    /* Page faults would otherwise land among the samples. */
    memset(recorded, 0xff, sizeof(recorded));

    while (receive_all(socket, &go, sizeof(go))) {
        n_recorded = 0;
        if (!contender->turn(c) || !send_block(socket, recorded, n_recorded * sizeof(*recorded)))
            return false;
    }
    return true;
}

static bool enter_folder(const char *parent) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/XXXXXX", parent);
    return (mkdtemp(path) && chdir(path) == 0) || complain("cannot make %s: %m", path);
}

static bool work(int socket, const struct bench_case *c, const struct contender *contender,
                 const char *folder) {
    if (!enter_folder(folder))
        return false;

    const char *missing = place(c->placement);
    if (!missing && contender->missing)
        missing = contender->missing();
    if (missing)
        return send_block(socket, missing, strlen(missing));

    bool ok = (!contender->open || contender->open(c)) && send_block(socket, NULL, 0) &&
              take_turns(socket, c, contender);
    if (contender->close)
        contender->close();
    return ok;
}

bool worker_start(struct worker *worker, const struct bench_case *c,
                  const struct contender *contender, const char *folder) {
    int ends[2];
    size_t size;

    *worker = (struct worker){.pid = -1, .socket = -1};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return complain("cannot make a socket: %m");

    worker->socket = ends[0];
    worker->pid = fork_child();
    if (worker->pid == 0) {
        /* A copy of another worker's socket would hide our hanging up from it. */
        close_range(STDERR_FILENO + 1, ends[1] - 1, 0);
        setpgid(0, 0);
        _exit(!work(ends[1], c, contender, folder));
    }

    close(ends[1]);
    return receive_block(worker->socket, worker->skipped, sizeof(worker->skipped) - 1, &size) &&
           (size > 0 || kill(-worker->pid, SIGSTOP) == 0);
}

bool worker_begin_turn(const struct worker *worker) {
    return kill(-worker->pid, SIGCONT) == 0 && send_all(worker->socket, "", 1);
}

bool worker_end_turn(const struct worker *worker, double *samples, size_t *ret_count) {
    size_t size;

    if (!receive_block(worker->socket, samples, sizeof(recorded), &size))
        return false;

    *ret_count = size / sizeof(*samples);
    return kill(-worker->pid, SIGSTOP) == 0;
}

void worker_end(struct worker *worker) {
    if (worker->socket >= 0)
        close(worker->socket);
    if (worker->pid > 0)
        kill(-worker->pid, SIGCONT);
    end_child(worker->pid, 0);
}
