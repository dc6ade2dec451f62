#include "systemd/journald.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/socket.h"
#include "control/enclosure.h"
#include "systemd/entry.h"

/* The events of a burst are fetched together, after the work that they tell of. */
#define FETCH_DELAY_NS (10 * CLUSTER_MSEC)

#define ENTRIES_PER_TURN 64
#define LAST_WAIT_NS     CLUSTER_SEC

/* In the history: the latest event that was sent, so that the next daemon sends those after it. */
#define MARK_FILE    "journald.mark"
#define MARK_VERSION "1 "

static void store_mark(const struct journald *journal) {
    char text[32];

    int size = snprintf(text, sizeof(text), MARK_VERSION "%" PRIu64 "\n", journal->sequence);
    runtime_store(journal->audit->runtime, MARK_FILE, text, (size_t)size);
}

static uint64_t load_mark(const struct audit *audit) {
    char text[32];

    if (fd_read_text_at(audit->runtime->history, MARK_FILE, text, sizeof(text)) < 0 ||
        strncmp(text, MARK_VERSION, strlen(MARK_VERSION)) != 0)
        return audit->written;
    return min_u64(strtoull(text + strlen(MARK_VERSION), NULL, 10), audit->written);
}

/* It is the first value on each line. */
static uint64_t sequence_of(const char *line) {
    return strtoull(line + strcspn(line, "0123456789"), NULL, 10);
}

static int compare_lines(const void *a, const void *b) {
    uint64_t first = sequence_of(*(char *const *)a);
    uint64_t second = sequence_of(*(char *const *)b);

    return (first > second) - (first < second);
}

static void drop_lines(struct journald *journal) {
    free(TAKE(journal->text));
    free(TAKE(journal->lines));
    journal->n_lines = journal->next = 0;
}

/* They come log by log. After a failure the next event fetches these too. */
static void fetch(struct journald *journal) {
    size_t size, count = 0;

    CLEANUP(fd_close) int events = audit_read(journal->audit, journal->sequence);
    if (events < 0 || enclosure_read(events, SIZE_MAX, &journal->text, &size) < 0)
        return;

    for (size_t i = 0; i < size; i++)
        count += journal->text[i] == '\n';
    journal->lines = calloc(count + 1, sizeof(char *));
    if (!journal->lines)
        return;

    for (char *rest = journal->text; rest && journal->n_lines < count;)
        journal->lines[journal->n_lines++] = strsep(&rest, "\n");
    qsort(journal->lines, journal->n_lines, sizeof(char *), compare_lines);
    journal->sequence = journal->audit->written;
}

/* The socket for entries lies beside the one for streams, also in a journal's namespace. */
static int connect_to_journal(const char *stream_path) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%.*s/socket", (int)(strrchr(stream_path, '/') - stream_path),
             stream_path);
    return socket_connect(path, SOCK_DGRAM, 0);
}

/* False if there is no room now. With no journal to take it, the event is only in the trail. */
static bool send_next(struct journald *journal) {
    json_auto_t *event = json_loads(journal->lines[journal->next], 0, NULL);
    CLEANUP(freep) char *entry = event ? entry_from_event(event) : NULL;

    if (journal->socket < 0)
        journal->socket = connect_to_journal(journal->stream_path);
    if (entry && journal->socket >= 0 &&
        send(journal->socket, entry, strlen(entry), MSG_NOSIGNAL) < 0 && errno == EAGAIN)
        return false;

    journal->next++;
    return true;
}

/* Each batch has a socket of its own, as journald may have made a new one since the last. */
static void end_batch(struct journald *journal) {
    if (journal->next == journal->n_lines)
        store_mark(journal);
    drop_lines(journal);
    fd_close(&journal->socket);
}

static void on_room(struct source *source, uint32_t events) {
    source_stop(source);
    alarm_set_soon(&container_of(source, struct journald, room)->alarm);
}

static void on_alarm(struct alarm *alarm) {
    struct journald *journal = container_of(alarm, struct journald, alarm);
    bool has_room = true;

    if (journal->n_lines == 0)
        fetch(journal);

    bool fetched = journal->n_lines > 0;
    for (int i = 0; has_room && i < ENTRIES_PER_TURN && journal->next < journal->n_lines; i++)
        has_room = send_next(journal);

    if (journal->next < journal->n_lines) {
        if (has_room ||
            source_start(&journal->room, alarm->reactor, journal->socket, POLLOUT, on_room) < 0)
            alarm_set_soon(alarm);
        return;
    }

    end_batch(journal);
    if (fetched && journal->sequence < journal->audit->written)
        alarm_set_after(alarm, FETCH_DELAY_NS);
    else
        list_append(&journal->audit->waiters, &journal->news.node);
}

static void on_news(struct waiter *waiter, void *audit) {
    alarm_set_after(&container_of(waiter, struct journald, news)->alarm, FETCH_DELAY_NS);
}

void journald_start(struct journald *journal, struct registry *registry, const char *stream_path) {
    if (stream_path[0] == '\0')
        return;

    *journal = (struct journald){
        .audit = &registry->audit,
        .stream_path = stream_path,
        .socket = -1,
        .news.wake = on_news,
        .sequence = load_mark(&registry->audit),
    };
    alarm_init(&journal->alarm, registry->reactor, on_alarm);
    alarm_set_after(&journal->alarm, FETCH_DELAY_NS);
    store_mark(journal);
}

static bool drain(struct journald *journal, uint64_t deadline_ns) {
    while (journal->next < journal->n_lines)
        if (!send_next(journal) && fd_wait(journal->socket, POLLOUT, deadline_ns) < 0)
            break;

    bool drained = journal->next == journal->n_lines;
    end_batch(journal);
    return drained;
}

void journald_stop(struct journald *journal) {
    uint64_t deadline_ns = clock_deadline(LAST_WAIT_NS);

    if (!journal->audit)
        return;

    source_stop(&journal->room);
    alarm_cancel(&journal->alarm);
    list_remove(&journal->news.node);

    if (drain(journal, deadline_ns)) {
        fetch(journal);
        drain(journal, deadline_ns);
    }
    journal->audit = NULL;
}
