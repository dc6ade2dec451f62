#include "tail.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/text.h"

/* Unlike a message, output may hold NULs, and its tabs are worth keeping. */
static void show_line(struct tail *tail) {
    char escaped[4 * TAIL_LINE_MAX + 1];
    size_t used = 0;

    for (size_t at = 0; at < tail->size;) {
        const char *rest = tail->line + at;
        size_t size = *rest == '\t' ? 1 : text_printable_span(rest, tail->size - at);

        memcpy(escaped + used, rest, size);
        used +=
            size ?: (size_t)snprintf(escaped + used, sizeof("\\xff"), "\\x%02x", (uint8_t)*rest);
        at += size ?: 1;
    }
    escaped[used] = '\0';

    if (!tail->skips_line)
        tail->show(tail, escaped);
    tail->skips_line = false;
    tail->size = 0;
}

void tail_feed(struct tail *tail, const char *bytes, size_t size) {
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == '\n' || tail->size == TAIL_LINE_MAX)
            show_line(tail);
        if (bytes[i] != '\n')
            tail->line[tail->size++] = bytes[i];
    }
}

void tail_flush(struct tail *tail) {
    if (tail->size > 0)
        show_line(tail);
}

/* The daemon bounds a file by punching out its start. Returns whether we were in that part. */
static bool skip_hole(struct tail *tail, int fd) {
    off_t data = lseek(fd, tail->offset, SEEK_DATA);
    if (data <= tail->offset)
        return false;

    tail->offset = data;
    tail->size = 0;
    tail->skips_line = true;
    return true;
}

int tail_read_file(struct tail *tail, const char *path) {
    char bytes[64 * KIB];
    struct stat status;

    CLEANUP(fd_close) int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        return errno == ENOENT ? 0 : error_errno("cannot read %s", path);

    /* A shell's `>/dev/stderr` opens the file anew, and empties it. */
    if (status.st_size < tail->offset)
        tail->offset = 0;

    /* Only as far as it went just now, or one chatty member would hold us for ever. */
    while (tail->offset < status.st_size) {
        ssize_t size = pread(fd, bytes, sizeof(bytes), tail->offset);
        if (size <= 0)
            return size < 0 ? error_errno("cannot read %s", path) : 0;

        /* Afterwards, since the hole may have grown while we read. */
        if (skip_hole(tail, fd))
            continue;
        tail->offset += size;
        tail_feed(tail, bytes, (size_t)size);
    }
    return 0;
}

int tail_watch(const char *folder) {
    CLEANUP(fd_close) int watch = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

    if (watch < 0 || inotify_add_watch(watch, folder, IN_MODIFY) < 0)
        return error_errno("cannot watch %s (see the sysctls under fs.inotify)", folder);
    return fd_take(&watch);
}

void tail_rearm(int watch) {
    char events[64 * KIB];

    while (read(watch, events, sizeof(events)) > (ssize_t)sizeof(events) / 2)
        continue;
}
