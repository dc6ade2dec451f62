#include "chaos/arena.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#define FIRST_FICKLE 3
#define LOG_SHOWN    200

const struct pairing pairings[N_PAIRINGS] = {{0, 1}, {0, 2}, {1, 2}, {3, 4}, {3, 5}};

static struct {
    uint64_t seed;
    bool closed;
    struct board *board;
    pid_t settled[SEATS]; /* 0 if it is excused */
    const char *talker;
    unsigned versions[SEATS], channel_version;
    size_t n_logged;
    char log[LOG_SHOWN][96];
} arena;

const char *seat_role(unsigned seat) {
    return (const char *[SEATS]){"a", "b", "c", "d", "e", "f"}[seat];
}

const char *seat_cluster(unsigned seat) {
    return seat < FIRST_FICKLE ? "steady" : "fickle";
}

void arena_log(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(arena.log[arena.n_logged++ % LOG_SHOWN], sizeof(arena.log[0]), format, arguments);
    va_end(arguments);
}

static bool has_standby(unsigned seat) {
    return seat == 2 || seat == 4;
}

static const char *member_text(unsigned seat) {
    return test_format("  %s: {exec: ['%s', '%s'], env: {VERSION: '%u'}, standby: %s,\n"
                       "    restart: {policy: always, max_restarts: 1000, window: 1ms,\n"
                       "      backoff_base: 0, backoff_max: 0}}\n",
                       seat_role(seat), arena.talker, test_path("board"), arena.versions[seat],
                       has_standby(seat) ? "true" : "false");
}

void arena_change_member(unsigned seat) {
    arena.versions[seat]++;
    arena_excuse(seat);
}

void arena_change_channel(void) {
    arena.channel_version++;
}

void arena_apply(void) {
    deploy("steady.yaml",
           "name: steady\nquiesce_timeout: 15s\nmembers:\n%s%s%s"
           "channels: [{host: a, guest: b, max_payload: %uMiB}, {host: a, guest: c},\n"
           "  {host: b, guest: c}]",
           member_text(0), member_text(1), member_text(2), 1 + arena.channel_version % 2);
    deploy("fickle.yaml",
           "name: fickle\nquiesce_timeout: 20ms\nmembers:\n%s%s%s"
           "channels: [{host: d, guest: e}, {host: d, guest: f}]",
           member_text(3), member_text(4), member_text(5));
    apply();
}

size_t arena_heap_size(unsigned seat) {
    return arena.board->seats[seat].heap_size;
}

bool arena_signal(unsigned seat, int signal) {
    return board_signal(arena.board, seat, signal);
}

pid_t arena_pid(unsigned seat) {
    return arena.board->seats[seat].pid;
}

void arena_excuse(unsigned seat) {
    arena.settled[seat] = 0;
}

void arena_excuse_cluster(unsigned seat) {
    for (unsigned other = 0; other < SEATS; other++)
        if (same_text(seat_cluster(other), seat_cluster(seat)))
            arena_excuse(other);
}

static void check_members(void) {
    if (arena.board->complained)
        test_fail("%s", arena.board->complaint);
    for (unsigned seat = 0; seat < SEATS; seat++)
        if (arena.settled[seat] && arena.settled[seat] != arena_pid(seat))
            test_fail("%s was replaced, though nothing was done to it", seat_role(seat));
}

/* One direction of one channel. */
struct flow {
    unsigned listener, speaker;
    pid_t pids[2];
    uint64_t replies, values;
};

static struct flow flow_read(unsigned listener, unsigned speaker) {
    const struct hearing *hearing = &arena.board->seats[listener].hearings[speaker];

    return (struct flow){
        listener, speaker, {arena_pid(listener), hearing->from}, hearing->replies, hearing->values,
    };
}

/* Progress counts only between the two processes that have the seats now. */
static bool flow_has_moved(struct flow *mark) {
    struct flow now = flow_read(mark->listener, mark->speaker);

    if (memcmp(now.pids, mark->pids, sizeof(now.pids)) != 0)
        *mark = now;
    return now.pids[1] == arena_pid(now.speaker) && now.replies > mark->replies &&
           now.values > mark->values;
}

static const struct flow *find_stalled(struct flow flows[2 * N_PAIRINGS]) {
    const struct flow *stalled = NULL;

    for (size_t i = 0; i < 2 * (size_t)N_PAIRINGS; i++)
        if (!flow_has_moved(&flows[i]))
            stalled = &flows[i];
    return stalled;
}

static bool all_are_alive(pid_t pids[SEATS]) {
    for (unsigned seat = 0; seat < SEATS; seat++)
        if (pids[seat] != arena_pid(seat) || !process_is_alive(pids[seat]))
            return false;
    return true;
}

static _Noreturn void fail_stalled(const struct flow *flow) {
    const char *cluster = seat_cluster(flow->listener);

    test_fail("%s (pid %d) hears nothing from %s (pid %d)\n%s", seat_role(flow->listener),
              arena_pid(flow->listener), seat_role(flow->speaker), arena_pid(flow->speaker),
              ctl("status", cluster).out);
}

void arena_settle(void) {
    uint64_t deadline = test_deadline();
    struct flow flows[2 * N_PAIRINGS];
    pid_t pids[SEATS];

    arena_log("settle");
    for (size_t i = 0; i < N_PAIRINGS; i++) {
        flows[2 * i] = flow_read(pairings[i].host, pairings[i].guest);
        flows[2 * i + 1] = flow_read(pairings[i].guest, pairings[i].host);
    }
    for (;;) {
        for (unsigned seat = 0; seat < SEATS; seat++)
            pids[seat] = arena_pid(seat);

        const struct flow *stalled = find_stalled(flows);
        check_members();
        if (!stalled && all_are_alive(pids))
            break;
        if (!test_pause(deadline))
            fail_stalled(stalled ?: flows);
    }
    memcpy(arena.settled, pids, sizeof(pids));
}

uint64_t arena_count_messages(void) {
    uint64_t count = 0;

    for (unsigned listener = 0; listener < SEATS; listener++)
        for (unsigned speaker = 0; speaker < SEATS; speaker++) {
            struct flow flow = flow_read(listener, speaker);

            count += 2 * flow.replies + flow.values;
        }
    return count;
}

static void print_log(void) {
    for (size_t i = arena.n_logged > LOG_SHOWN ? arena.n_logged - LOG_SHOWN : 0; i < arena.n_logged;
         i++)
        fprintf(stderr, "%6zu  %s\n", i, arena.log[i % LOG_SHOWN]);
    fprintf(stderr, "The seed was %" PRIu64 "; CHAOS_SEED takes it.\n", arena.seed);
}

static void report_failure(void *unused) {
    if (!arena.closed)
        print_log();
}

void arena_open(uint64_t seed) {
    memset(&arena, 0, sizeof(arena));
    arena.seed = seed;
    arena.board = board_create();
    test_defer(report_failure, NULL);

    state_prepare();
    arena.talker = test_program("talker");
    arena_apply();
    state_daemon_start();
    arena_settle();
    for (unsigned seat = 0; seat < SEATS; seat++)
        wait_until(!has_standby(seat) || member_standby(seat_cluster(seat), seat_role(seat)) > 0);
}

void arena_close(void) {
    assert_status(daemon_stop(SIGTERM), 0);
    check_members();
    for (unsigned seat = 0; seat < SEATS; seat++)
        assert_false(arena_signal(seat, 0));
    arena.closed = true;
}
