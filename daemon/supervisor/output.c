/*
 * A file cannot be swapped under a member that holds it open, and copying and truncating loses what
 * is written in between. So its old part is punched out: the file takes bounded room, nothing new
 * is lost, and a reader's offset stays good.
 */
#include "supervisor/output.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/socket.h"
#include "control/client.h"

/* After a change we look away for this long, so that a chatty member does not keep us busy. */
#define PAUSE_NS (5 * CLUSTER_MSEC)

#define JOURNAL_TIMEOUT_NS CLUSTER_SEC

/* systemd names the stream that it gave us. The other end of that is where more are to be had. */
static bool find_journal(struct output *output) {
    const char *named = getenv("JOURNAL_STREAM");
    struct sockaddr_un peer = {0};
    socklen_t size = sizeof(peer);
    struct stat status;
    char own[48];

    if (!named || fstat(STDERR_FILENO, &status) < 0 ||
        getpeername(STDERR_FILENO, (struct sockaddr *)&peer, &size) < 0)
        return false;

    snprintf(own, sizeof(own), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    if (strcmp(named, own) != 0 || peer.sun_family != AF_UNIX || peer.sun_path[0] != '/')
        return false;

    memcpy(output->journal, peer.sun_path, sizeof(peer.sun_path));
    return true;
}

/* The header's lines: identifier, unit, priority, whether "<N>" sets that, and three forwardings.
 */
static int open_journal(const struct output *output, const char *label) {
    CLEANUP(fd_close)
    int fd = socket_connect(output->journal, SOCK_STREAM, clock_deadline(JOURNAL_TIMEOUT_NS));

    if (fd < 0)
        return error_set(fd, "cannot reach the journal at %s: %s; see whether journald runs",
                         output->journal, error_describe(fd));
    if (dprintf(fd, "%s\n\n%d\n1\n0\n0\n0\n", label, LOG_INFO) < 0 || shutdown(fd, SHUT_RD) < 0 ||
        fcntl(fd, F_SETFL, 0) < 0 ||
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){0}, sizeof(struct timeval)) < 0)
        return error_errno("cannot open a stream to the journal at %s", output->journal);
    return fd_take(&fd);
}

static int open_file(const struct output *output, const char *name, int flags) {
    int fd =
        openat(output->folder, name, flags | O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);

    return fd >= 0 ? fd : error_errno("cannot open %s/%s", output->path, name);
}

int output_open(const struct output *output, const char *label) {
    if (output->journal[0] != '\0')
        return open_journal(output, label);

    int fd = open_file(output, label, O_CREAT | O_APPEND);
    if (fd >= 0)
        fcntl(fd, F_SETFL, O_APPEND);
    return fd;
}

void output_forget(const struct output *output, const char *label) {
    if (output->folder >= 0)
        unlinkat(output->folder, label, 0);
}

json_t *output_locate(const struct output *output, const char *label) {
    if (output->journal[0] != '\0')
        return json_pack("{ss}", "journal", label);
    return json_pack("{so*}", "file", json_sprintf("%s/%s", output->path, label));
}

static int trim(const struct output *output, const char *name) {
    struct stat status;

    if (fstatat(output->folder, name, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
        !S_ISREG(status.st_mode) || (uint64_t)status.st_size <= 2 * OUTPUT_KEPT ||
        (uint64_t)status.st_blocks * 512 <= 2 * OUTPUT_KEPT)
        return 0;

    CLEANUP(fd_close) int fd = open_file(output, name, 0);
    if (fd < 0)
        return fd;

    off_t old = (status.st_size - (off_t)OUTPUT_KEPT) / status.st_blksize * status.st_blksize;
    if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, old) == 0)
        return 0;

    /* On a filesystem without holes, the bound matters more than the history. */
    return ftruncate(fd, 0);
}

static void trim_all(const struct output *output) {
    DIR *files = opendir(output->path);
    if (!files)
        return;

    for (struct dirent *entry; (entry = readdir(files));)
        trim(output, entry->d_name);
    closedir(files);
}

static void on_changes(struct source *source, uint32_t events) {
    struct output *output = container_of(source, struct output, changes);
    _Alignas(struct inotify_event) char buffer[16 * KIB];
    const struct inotify_event *event;

    ssize_t size = read(output->inotify, buffer, sizeof(buffer));
    if (size > (ssize_t)sizeof(buffer) / 2) {
        /* Members that write in turn fill the queue faster than it is worth reading. */
        for (int i = 0; i < 64 && read(output->inotify, buffer, sizeof(buffer)) > 0; i++)
            continue;
        trim_all(output);
        size = 0;
    }
    for (ssize_t at = 0; at < size; at += (ssize_t)(sizeof(*event) + event->len)) {
        event = (const struct inotify_event *)(buffer + at);
        if (event->len > 0)
            trim(output, event->name);
        else
            trim_all(output);
    }
    source_set_events(source, 0);
    alarm_set_after(&output->pause, PAUSE_NS);
}

static void on_pause_over(struct alarm *alarm) {
    source_set_events(&container_of(alarm, struct output, pause)->changes, POLLIN);
}

int output_init(struct output *output, struct reactor *reactor, const struct runtime *runtime) {
    *output = (struct output){.folder = -1, .inotify = -1};
    alarm_init(&output->pause, reactor, on_pause_over);
    if (find_journal(output))
        return 0;

    if (asprintf(&output->path, "%s/" CONTROL_OUTPUT_FOLDER, runtime->path) < 0) {
        output->path = NULL;
        return error_no_memory();
    }
    if (mkdir(output->path, 0700) == 0 || errno == EEXIST)
        output->folder = open(output->path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (output->folder < 0)
        return error_errno("cannot create %s", output->path);

    output->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (output->inotify < 0 || inotify_add_watch(output->inotify, output->path, IN_MODIFY) < 0)
        return error_errno("cannot watch %s (see the sysctls under fs.inotify)", output->path);

    trim_all(output);
    return source_start(&output->changes, reactor, output->inotify, POLLIN, on_changes);
}

void output_deinit(struct output *output) {
    alarm_cancel(&output->pause);
    source_stop(&output->changes);
    fd_close(&output->inotify);
    fd_close(&output->folder);
    free(TAKE(output->path));
}
