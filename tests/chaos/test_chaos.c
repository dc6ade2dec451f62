/*
 * Random mishaps befall members that check all their traffic. CHAOS_KILLS says how long it goes on,
 * and CHAOS_SEED picks the mishaps. Their timing is the scheduler's, so no two runs are quite
 * alike.
 */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "chaos/arena.h"
#include "chaos/settings.h"
#include "support/ask.h"

#define KILLS_DEFAULT (TEST_HAS_ASAN ? 20 : 120)

/* What the allocator's caches may add. A member tells us its heap; the daemon's is its pages. */
#define MEMBER_SLACK_KIB 32
#define DAEMON_SLACK_KIB 384

static unsigned short random_state[3];
static uint64_t n_kills;

static unsigned pick(unsigned count) {
    return (unsigned)nrand48(random_state) % count;
}

static unsigned pick_victim(void) {
    return 1 + pick(SEATS - 1);
}

static unsigned pick_fickle(void) {
    return SEATS - 1 - pick(3);
}

/* Lets what was just set off get a random part of the way. */
static void dawdle(void) {
    usleep(pick(3000));
}

/* Returns once it is done. While a revoke that another mishap left is under way, it asks again. */
static void order(const char *operation, unsigned seat, const char *role) {
    int r;

    arena_log("%s %s %s", operation, seat_cluster(seat), role ?: "");
    wait_until((r = ask(NULL, operation, seat_cluster(seat), role)) != -EBUSY);
    assert_ok(r);
}

static void revoke_and_check(unsigned seat, const char *role, const char *guest) {
    json_auto_t *outcome = NULL;

    arena_log("revoke %s %s %s", seat_cluster(seat), role ?: "", guest ?: "");
    assert_ok(ask(&outcome, "revoke", seat_cluster(seat), role, guest));

    /* Only root can find a segment again whose holders all died while there was no daemon. */
    if (geteuid() == 0 && json_array_size(field(outcome, "pending")) == 0)
        assert_string_equal(dump_at(outcome, "proven"), "true");
}

static void kill_member(void) {
    unsigned seat = pick_victim();
    pid_t pid = arena_pid(seat);

    arena_log("kill %s (pid %d)", seat_role(seat), pid);
    arena_excuse(seat);
    if (arena_signal(seat, SIGKILL)) {
        wait_until(!process_is_alive(pid));
        n_kills++;
    }
}

static void pause_member(void) {
    unsigned seat = pick(SEATS);

    arena_log("pause %s", seat_role(seat));
    arena_signal(seat, SIGSTOP);
    kill_member();
    dawdle();
    arena_signal(seat, SIGCONT);
}

static void stop_and_start(void) {
    unsigned seat = pick_victim();

    arena_excuse(seat);
    order(pick(2) ? "stop" : "restart", seat, seat_role(seat));
    kill_member();
    order("start", seat, seat_role(seat));
}

static void revoke_role(void) {
    unsigned seat = pick_victim();

    arena_excuse(seat);
    revoke_and_check(seat, seat_role(seat), NULL);
    order("reset", seat, seat_role(seat));
}

static void revoke_channel(void) {
    struct pairing pairing = pairings[pick(N_PAIRINGS)];

    /* There, the deadline is short enough to be missed. */
    if (same_text(seat_cluster(pairing.host), "fickle")) {
        arena_excuse(pairing.host);
        arena_excuse(pairing.guest);
    }
    revoke_and_check(pairing.host, seat_role(pairing.host), seat_role(pairing.guest));
    order("reset", pairing.host, NULL);
}

/* Half the time one member is stopped, so that the deadline has to end it. */
static void revoke_cluster(void) {
    unsigned seat = pick_fickle();

    arena_excuse_cluster(seat);
    if (pick(2)) {
        arena_settle();
        arena_excuse_cluster(seat);
        arena_signal(seat, SIGSTOP);
    }
    revoke_and_check(seat, NULL, NULL);
    order("reset", seat, NULL);
}

static void apply_unchanged(void) {
    arena_log("apply the same");
    arena_apply();
}

static void amend_member(void) {
    unsigned seat = pick_victim();

    arena_log("apply a change to %s", seat_role(seat));
    arena_change_member(seat);
    arena_apply();
}

static void amend_channel(void) {
    arena_log("apply a change to a channel");
    arena_change_channel();
    arena_apply();
}

static void reexec_daemon(void) {
    arena_log("daemon-reexec");
    assert_ok(ask(NULL, "reexec"));
}

static void kill_daemon(void) {
    arena_log("kill the daemon");
    assert_syscall(kill(daemon_pid(), SIGKILL));
    assert_status(daemon_stop(0), 128 + SIGKILL);
    for (unsigned i = pick(3); i > 0; i--)
        kill_member();
    state_daemon_start();
}

/* The request may or may not have taken effect, so it is undone in every way. */
static void kill_daemon_at_work(void) {
    const char *operation = (const char *[]){"revoke", "stop", "restart"}[pick(3)];
    unsigned seat = pick_victim();

    arena_log("begin to %s %s", operation, seat_role(seat));
    arena_excuse(seat);
    CLEANUP(fd_close)
    int socket = assert_ok(ask_post(QUESTION(operation, seat_cluster(seat), seat_role(seat))));
    dawdle();
    kill_daemon();
    order("reset", seat, seat_role(seat));
    order("start", seat, seat_role(seat));
}

static struct mishap {
    const char *name;
    void (*happen)(void);
    unsigned weight;
    bool ends_daemon;
    uint64_t count;
} mishaps[] = {
    {"kill", kill_member, 170},
    {"pause", pause_member, 8},
    {"stop or restart", stop_and_start, 4},
    {"revoke a role", revoke_role, 3},
    {"revoke a channel", revoke_channel, 3},
    {"revoke a cluster", revoke_cluster, 2},
    {"apply the same", apply_unchanged, 1},
    {"amend a member", amend_member, 2},
    {"amend a channel", amend_channel, 1},
    {"daemon-reexec", reexec_daemon, 2, true},
    {"kill the daemon", kill_daemon, 3, true},
    {"kill the daemon at work", kill_daemon_at_work, 2, true},
};

static void suffer(struct mishap *mishap) {
    mishap->happen();
    mishap->count++;
    if (pick(3) == 0)
        arena_settle();
    else
        dawdle();
}

static struct mishap *pick_mishap(void) {
    struct mishap *mishap = mishaps;
    unsigned total = 0;

    for (size_t i = 0; i < ARRAY_SIZE(mishaps); i++)
        total += mishaps[i].weight;
    for (unsigned lot = pick(total); lot >= mishap->weight; mishap++)
        lot -= mishap->weight;
    return mishap;
}

/* Begins with one of each, so that a short run leaves none out. */
static void rage_until(uint64_t kills, bool spare_daemon) {
    for (size_t i = 0; i < ARRAY_SIZE(mishaps) || n_kills < kills; i++) {
        struct mishap *mishap = i < ARRAY_SIZE(mishaps) ? &mishaps[i] : pick_mishap();

        if (!spare_daemon || !mishap->ends_daemon)
            suffer(mishap);
    }
    arena_settle();
}

struct holdings {
    size_t descriptors, segments, memory_kib;
};

static size_t memory_kib_of(pid_t pid) {
    if (pid == arena_pid(ANCHOR))
        return arena_heap_size(ANCHOR) / KIB;

    const char *status = test_read_file(test_format("/proc/%d/status", pid), NULL);
    return strtoul(strstr(status, "RssAnon:") + strlen("RssAnon:"), NULL, 10);
}

static struct holdings holdings_of(pid_t pid) {
    return (struct holdings){
        .descriptors = test_count_descriptors(pid),
        .segments = test_count_mappings(pid, " 00000000 00:01 "),
        .memory_kib = memory_kib_of(pid),
    };
}

static bool is_within(struct holdings now, struct holdings before, size_t slack_kib) {
    /* AddressSanitizer holds on to freed memory, and looks for leaks itself. */
    return now.descriptors <= before.descriptors && now.segments <= before.segments &&
           (TEST_HAS_ASAN || now.memory_kib <= before.memory_kib + slack_kib);
}

static void expect_flat(const char *who, pid_t pid, struct holdings before, size_t slack_kib) {
    uint64_t deadline = test_deadline();
    struct holdings now;

    while (!is_within(now = holdings_of(pid), before, slack_kib) && test_pause(deadline))
        continue;
    print_message("%s: descriptors %zu to %zu, segments %zu to %zu, memory %zu to %zu KiB\n", who,
                  before.descriptors, now.descriptors, before.segments, now.segments,
                  before.memory_kib, now.memory_kib);
    if (!is_within(now, before, slack_kib))
        test_fail("%s leaks:\n%s", who,
                  test_run(ARGV("ls", "-l", test_format("/proc/%d/fd", pid))).out);
}

/* The daemon is replaced only in the first half. The last one then has time to show a leak. */
static void traffic_stays_right_and_nothing_leaks(void **state) {
    uint64_t kills = setting("CHAOS_KILLS", KILLS_DEFAULT), seed = setting("CHAOS_SEED", 1);
    uint64_t start = clock_now_ns();

    memcpy(random_state, &seed, sizeof(random_state));
    arena_open(seed);
    struct holdings anchor = holdings_of(arena_pid(ANCHOR)), daemon = holdings_of(daemon_pid());

    rage_until(kills / 20, false);
    anchor.memory_kib = holdings_of(arena_pid(ANCHOR)).memory_kib;
    rage_until(kills / 2, false);
    rage_until(kills / 2 + kills / 20, true);
    daemon.memory_kib = holdings_of(daemon_pid()).memory_kib;
    rage_until(kills, true);

    expect_flat("the member that was spared", arena_pid(ANCHOR), anchor, MEMBER_SLACK_KIB);
    expect_flat("the last daemon", daemon_pid(), daemon, DAEMON_SLACK_KIB);
    uint64_t n_messages = arena_count_messages();
    arena_close();

    for (size_t i = 0; i < ARRAY_SIZE(mishaps); i++)
        print_message("%s: %" PRIu64 "\n", mishaps[i].name, mishaps[i].count);
    print_message("seed %" PRIu64 ": %" PRIu64 " kills and %" PRIu64 " checked messages in %" PRIu64
                  " s\n",
                  seed, n_kills, n_messages, (clock_now_ns() - start) / CLUSTER_SEC);
}

int main(void) {
    const struct CMUnitTest tests[] = {TEST(traffic_stays_right_and_nothing_leaks)};
    struct rlimit files;

    /* The output of every daemon and every apply stays open until the end. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    return RUN_TESTS(tests);
}
