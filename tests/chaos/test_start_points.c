/*
 * clusterd is killed, or runs out of something, at each step of its own start: in an empty runtime
 * folder, and as it adopts what a killed daemon has left. The next one has to put all right
 * unaided.
 */
#include <linux/capability.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>

#include "chaos/board.h"
#include "chaos/sweep.h"
#include "integration/state_fixture.h"
#include "support/ask.h"

/* The seats of "a" to "e", by what has happened to each when the adoption begins. */
enum {
    HOST,
    STEADY,
    CRASHED,
    REVOKED,
    PAUSED,
    N_SEATS
};

static struct board *board;
static const char *wire_path, *rigged_daemon;

/*
 * Like an ordinary user's daemon, it then has only the members to get the segments from. Nor does
 * it load the BPF program, which would be nine steps in ten.
 */
static void forgo_privileges(void) {
    prctl(PR_CAPBSET_DROP, CAP_DAC_READ_SEARCH);
    prctl(PR_CAPBSET_DROP, CAP_BPF);
    prctl(PR_CAPBSET_DROP, CAP_SYS_ADMIN);
}

static void become_victim(void) {
    forgo_privileges();
    setenv(TRIPWIRE_VARIABLE, wire_path, 1);
}

static void start_daemon(void) {
    daemon_start(&(struct daemon_options){.arguments = ARGV("--state-dir", STATE),
                                          .prepare = forgo_privileges});
}

static bool ran_short(void) {
    return wire->state == TRIPWIRE_TRIPPED && !fault_kills(wire->fault);
}

/* To kill it while its journal is behind would be a second fault. */
static bool is_in_good_order(const struct child *daemon) {
    const char *log = child_stderr(daemon);

    return strstr(log, "clusterd: ready") &&
           (!strstr(log, "cannot write the runtime journal") || strstr(log, "up to date again"));
}

/* One that is still there when its work is done is killed too. A shortage may make it give up. */
static void run_victim(bool (*is_done)(void)) {
    sweep_arm(0);
    struct child *victim = daemon_launch(&(struct daemon_options){
        .no_io_uring = wire->fault == FAIL_SYSCALL, /* epoll has more calls that can fail */
        .program = rigged_daemon,
        .arguments = ARGV("--state-dir", STATE),
        .prepare = become_victim,
    });

    uint64_t deadline = test_deadline();
    while (!child_has_exited(victim) && !(is_done() && is_in_good_order(victim)))
        if (!test_pause(deadline))
            test_fail("clusterd neither did its work nor gave up:\n%s", child_stderr(victim));

    sweep_disarm();
    if (!child_has_exited(victim))
        kill(child_pid(victim), SIGKILL);

    struct outcome outcome = child_wait(victim);
    if (outcome.status != 128 + SIGKILL)
        assert_contains(assert_status(outcome, ran_short() ? 1 : -1).err, "clusterd: ");
}

static void await_talk(unsigned guest) {
    uint64_t deadline = test_deadline();

    while (!board_are_talking(board, HOST, guest))
        if (!test_pause(deadline))
            test_fail("a and %c do not talk:\n%s%s", 'a' + guest, ctl("status", "m").out,
                      daemon_output());
}

static void await_more_replies(unsigned guest) {
    const struct hearing *hearing = &board->seats[HOST].hearings[guest];
    uint64_t before = hearing->replies;

    wait_until(board_are_talking(board, HOST, guest) && hearing->replies > before);
}

static void expect_proven(const char *role) {
    json_auto_t *outcome = NULL;

    assert_ok(ask(&outcome, "revoke", "m", role));
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
}

/* Of the members, by seat, as in "0 0 1". */
static char *restarts(void) {
    json_auto_t *status = NULL;
    char *text = NULL;
    json_t *member;
    size_t i;

    assert_ok(ask(&status, "status", "m"));
    json_array_foreach (field(status, "members"), i, member)
        text = test_format("%s%s%lld", text ?: "", text ? " " : "", number_at(member, "restarts"));
    return text;
}

static void end_all(void) {
    expect_proven(NULL);
    wait_until(board_count_talkers() == 0);
    wait_until(count_paths("run/pages/*") == 1); /* the journal */
}

static void prepare(void **state, unsigned n_seats) {
    char *members = "", *channels = "";

    wire_path = sweep_prepare(state);
    board = board_create();
    rigged_daemon = test_program("rigged-clusterd");
    assert_syscall(prctl(PR_SET_CHILD_SUBREAPER, 1));

    for (unsigned seat = HOST; seat < n_seats; seat++) {
        members = test_format("%s  %c: {exec: ['%s', '%s'], restart: {backoff_base: 0}}\n", members,
                              'a' + seat, test_program("talker"), test_path("board"));
        if (seat != HOST)
            channels = test_format("%s  - {host: a, guest: %c}\n", channels, 'a' + seat);
    }
    state_prepare();
    deploy("m.yaml", "name: m\nquiesce_timeout: 1h\nmembers:\n%schannels:\n%s", members, channels);
    apply();
}

static bool has_formed_or_run_short(void) {
    return ran_short() || board_are_talking(board, HOST, STEADY);
}

static void first_start(void) {
    run_victim(has_formed_or_run_short);
    start_daemon();
    await_talk(STEADY);
    wait_until(board_count_talkers() == 2);
    if (!ran_short())
        assert_string_equal(restarts(), "0 0");

    end_all();
    assert_status(daemon_stop(SIGTERM), 0);
    remove_tree(test_path("run"));
}

static void it_starts_in_an_empty_folder(void **state) {
    prepare(state, 2);
    sweep(first_start, 6);
}

/* The journal has it as sent, but its segment has gone with the daemon. */
static void a_channel_that_reached_nobody_spoils_no_proof(void **state) {
    prepare(state, 2);
    sweep_every("sendmsg", first_start);
}

static void an_unread_boot_id_does_not_make_the_journal_stale(void **state) {
    prepare(state, 2);
    sweep_every("read", first_start);
}

static void pause_member(unsigned seat) {
    char *status = test_format("/proc/%d/stat", board->seats[seat].pid);

    assert_true(board_signal(board, seat, SIGSTOP));
    wait_until(strstr(test_read_file(status, NULL), ") T "));
}

static void end_unseen(unsigned seat, int signal) {
    assert_true(board_signal(board, seat, signal));
    wait_until(!process_is_alive(board->seats[seat].pid));
}

static void leave_work_for_a_successor(void) {
    pause_member(PAUSED);
    pause_member(REVOKED);
    assert_ok(ask(NULL, "revoke", "m", "d", .hurried = true));

    assert_syscall(kill(daemon_pid(), SIGKILL));
    daemon_stop(0);
    end_unseen(CRASHED, SIGKILL);
    end_unseen(REVOKED, SIGCONT);
}

static bool has_replaced_the_crashed(void) {
    return board_are_talking(board, HOST, CRASHED);
}

/* What must not change for those that nothing has happened to. */
static char *describe_the_unharmed(void) {
    const struct seat *host = &board->seats[HOST];
    char *text = test_format("a is %d", host->pid);

    for (const unsigned *seat = (unsigned[]){STEADY, PAUSED, HOST}; *seat != HOST; seat++)
        text = test_format("%s; %c is %d, with %ju and %ju connections lost", text, 'a' + *seat,
                           board->seats[*seat].pid, (uintmax_t)host->hearings[*seat].losses,
                           (uintmax_t)board->seats[*seat].hearings[HOST].losses);
    return text;
}

static void adoption(void) {
    for (unsigned guest = STEADY; guest < N_SEATS; guest++)
        await_talk(guest);
    char *before = describe_the_unharmed();

    leave_work_for_a_successor();
    run_victim(has_replaced_the_crashed);
    start_daemon();

    assert_true(board_signal(board, PAUSED, SIGCONT));
    await_talk(CRASHED);
    await_more_replies(STEADY);
    await_more_replies(PAUSED);
    wait_until(board_count_talkers() == N_SEATS - 1);
    assert_false(process_is_alive(board->seats[REVOKED].pid));
    if (!ran_short())
        assert_string_equal(restarts(), "0 0 1 0 0");
    expect_proven("d");
    assert_string_equal(describe_the_unharmed(), before);

    end_all();
    assert_ok(ask(NULL, "reset", "m"));
}

static void it_adopts_members_that_run_pause_have_crashed_or_are_being_revoked(void **state) {
    prepare(state, N_SEATS);
    start_daemon();
    sweep(adoption, fault_kills(wire->fault) ? 20 : 6);
}

static void a_shortage_is_not_taken_for_a_hang_up_or_a_spoilt_segment(void **state) {
    prepare(state, N_SEATS);
    start_daemon();
    sweep_every("connect", adoption);
    sweep_every("sendmsg", adoption);
    sweep_every("fallocate", adoption);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_DAEMON_FAULTS(it_starts_in_an_empty_folder),
        TEST_FAULT(a_channel_that_reached_nobody_spoils_no_proof, KILL_AT_SYSCALL),
        TEST_FAULT(an_unread_boot_id_does_not_make_the_journal_stale, FAIL_SYSCALL),
        TEST_DAEMON_FAULTS(it_adopts_members_that_run_pause_have_crashed_or_are_being_revoked),
        TEST_FAULT(a_shortage_is_not_taken_for_a_hang_up_or_a_spoilt_segment, FAIL_SYSCALL),
    };

    return RUN_TESTS(tests);
}
