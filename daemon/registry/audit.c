#include "registry/audit.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "loop/log.h"
#include "manifest/text.h"

/* Every line starts so, which lets us find our place without parsing it. */
#define LINE_START "{\"sequence\":"

enum {
    OLDER,
    NEWER,
    FILE_COUNT
};

static const char *const file_names[AUDIT_LOG_COUNT][FILE_COUNT] = {
    [AUDIT_MAIN] = {"events.old", "events"},
    [AUDIT_MEMBERS] = {"members.old", "members"},
    [AUDIT_DENIALS] = {"denials.old", "denials"},
    [AUDIT_CRASHES] = {"crashes.old", "crashes"},
    [AUDIT_TOMBSTONES] = {"tombstones.old", "tombstones"},
};

#define EVENT_ROW(constant, kind, log) [constant] = {kind, log},
static const struct {
    const char *name;
    enum audit_log log;
} kinds[] = {EVENT_KINDS(EVENT_ROW)};

/* The whole lines of a file. One that a dying daemon left unfinished is not among them. */
struct lines {
    const char *text;
    size_t size;
    size_t mapped;
};

static void lines_unmap(struct lines *lines) {
    if (lines->mapped > 0)
        munmap((void *)lines->text, lines->mapped);
}

static int lines_map(const struct audit *audit, const char *name, struct lines *lines) {
    struct stat status;

    CLEANUP(fd_close) int fd = openat(audit->runtime->history, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        return errno == ENOENT ? 0 : error_errno("cannot open the log \"%s\"", name);
    if (status.st_size == 0)
        return 0;

    const char *text = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_SHARED, fd, 0);
    if (text == MAP_FAILED)
        return error_errno("cannot read the log \"%s\"", name);

    const char *last = memrchr(text, '\n', (size_t)status.st_size);
    *lines = (struct lines){text, last ? (size_t)(last - text) + 1 : 0, (size_t)status.st_size};
    return 0;
}

/* Of the line that ends just before `end`: where it starts, and its number or 0. */
static size_t line_before(const struct lines *lines, size_t end, uint64_t *sequence) {
    const char *newline = memrchr(lines->text, '\n', end - 1);
    size_t start = newline ? (size_t)(newline - lines->text) + 1 : 0;
    const char *line = lines->text + start;
    size_t digits = strlen(LINE_START);

    *sequence = 0;
    if (end - start > digits && memcmp(line, LINE_START, digits) == 0)
        for (; line[digits] >= '0' && line[digits] <= '9'; digits++)
            *sequence = *sequence * 10 + (uint64_t)(line[digits] - '0');
    return start;
}

static int open_newer(struct audit *audit, enum audit_log log, size_t size) {
    const char *name = file_names[log][NEWER];

    CLEANUP(fd_close)
    int fd = openat(audit->runtime->history, name, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || ftruncate(fd, (off_t)size) < 0)
        return error_errno("cannot open the log \"%s\" in %s", name, audit->runtime->path);

    audit->logs[log].fd = fd_take(&fd);
    audit->logs[log].size = size;
    return 0;
}

static int resume(struct audit *audit, enum audit_log log) {
    size_t size = 0;

    for (int file = 0; file < FILE_COUNT; file++) {
        CLEANUP(lines_unmap) struct lines lines = {0};
        uint64_t last = 0;

        int r = lines_map(audit, file_names[log][file], &lines);
        if (r < 0)
            return r;

        size = lines.size;
        if (size > 0)
            line_before(&lines, size, &last);
        audit->sequence = max_u64(audit->sequence, last);
    }
    return open_newer(audit, log, size);
}

int audit_open(struct audit *audit, const struct runtime *runtime) {
    int r = 0;

    *audit = (struct audit){.runtime = runtime};
    list_init(&audit->waiters);
    for (int log = 0; log < AUDIT_LOG_COUNT; log++) {
        audit->logs[log].fd = -1;
        if (r >= 0)
            r = resume(audit, log);
    }
    audit->written = audit->sequence;
    return r;
}

void audit_close(struct audit *audit) {
    for (int log = 0; audit->runtime && log < AUDIT_LOG_COUNT; log++)
        fd_close(&audit->logs[log].fd);
}

static int rotate(struct audit *audit, enum audit_log log) {
    int history = audit->runtime->history;

    fd_close(&audit->logs[log].fd);
    if (renameat(history, file_names[log][NEWER], history, file_names[log][OLDER]) < 0 &&
        errno != ENOENT)
        return error_errno("cannot rotate the log");
    return open_newer(audit, log, 0);
}

static int append(struct audit *audit, enum audit_log log, const json_t *event) {
    CLEANUP(freep) char *line = json_dumps(event, JSON_COMPACT);
    if (!line)
        return error_no_memory();

    size_t size = strlen(line) + 1;
    line[size - 1] = '\n';

    bool full = audit->logs[log].fd < 0 || audit->logs[log].size + size > AUDIT_FILE_MAX;
    int r = full ? rotate(audit, log) : 0;
    if (r < 0)
        return r;

    /* Half a line would spoil the next one too. */
    r = fd_write_all(audit->logs[log].fd, line, size);
    if (r >= 0)
        audit->logs[log].size += size;
    else if (ftruncate(audit->logs[log].fd, (off_t)audit->logs[log].size) < 0)
        fd_close(&audit->logs[log].fd);
    return r;
}

static json_t *time_now(void) {
    struct timespec now = clock_timespec(clock_read_ns(CLOCK_REALTIME));
    char seconds[sizeof("1970-01-01T00:00:00")];
    struct tm parts;

    strftime(seconds, sizeof(seconds), "%FT%T", gmtime_r(&now.tv_sec, &parts));
    return json_sprintf("%s.%06ldZ", seconds, now.tv_nsec / 1000);
}

void audit_emit(struct audit *audit, enum event_kind kind, json_t *fields) {
    json_auto_t *event =
        json_pack("{sI si so ss}", "sequence", (json_int_t)++audit->sequence, "version",
                  AUDIT_VERSION, "time", time_now(), "kind", kinds[kind].name);

    int r = json_object_update_new(event, fields) < 0 ? error_no_memory()
                                                      : append(audit, kinds[kind].log, event);
    if (r >= 0) {
        audit->written = audit->sequence;
    } else if (audit->written + 1 == audit->sequence) {
        log_line("events are being lost: %s; make room in %s", cluster_strerror(r),
                 audit->runtime->path);
    }
    waiters_wake(&audit->waiters, audit);
}

static int copy_after(const struct audit *audit, const char *name, uint64_t after, int enclosure) {
    CLEANUP(lines_unmap) struct lines lines = {0};

    int r = lines_map(audit, name, &lines);
    if (r < 0 || lines.size == 0)
        return r;

    size_t from = after > 0 ? lines.size : 0;
    while (from > 0) {
        uint64_t sequence;
        size_t start = line_before(&lines, from, &sequence);

        if (sequence <= after)
            break;
        from = start;
    }
    return fd_write_all(enclosure, lines.text + from, lines.size - from);
}

int audit_read(const struct audit *audit, uint64_t after) {
    CLEANUP(fd_close) int enclosure = enclosure_new("cluster-events");
    int r = enclosure;

    for (int log = 0; log < AUDIT_LOG_COUNT; log++)
        for (int file = 0; r >= 0 && file < FILE_COUNT; file++)
            r = copy_after(audit, file_names[log][file], after, enclosure);
    if (r >= 0)
        r = enclosure_seal(enclosure);
    return r < 0 ? r : fd_take(&enclosure);
}

json_t *audit_select(const struct audit *audit, enum audit_log log, const char *cluster,
                     size_t count) {
    json_auto_t *events = json_array();
    char mark[128];

    snprintf(mark, sizeof(mark), "\"cluster\":\"%s\"", cluster);
    for (int file = NEWER; events && file >= OLDER; file--) {
        CLEANUP(lines_unmap) struct lines lines = {0};
        uint64_t sequence;

        if (lines_map(audit, file_names[log][file], &lines) < 0)
            return NULL;

        for (size_t end = lines.size; end > 0 && json_array_size(events) < count;) {
            size_t start = line_before(&lines, end, &sequence);

            if (memmem(lines.text + start, end - start, mark, strlen(mark)))
                json_array_insert_new(events, 0,
                                      json_loadb(lines.text + start, end - start, 0, NULL));
            end = start;
        }
    }
    return TAKE(events);
}

json_t *audit_text(const char *text) {
    char escaped[ERROR_TEXT_MAX];

    return json_string(text_escape(text, escaped, sizeof(escaped)));
}
