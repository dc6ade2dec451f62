/*
 * clusterd is killed, or runs out of something, at each step of a cluster's life and of a commit.
 * The test acts as an operator would: it starts another daemon, and repeats what has failed.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "chaos/board.h"
#include "chaos/sweep.h"
#include "integration/state_fixture.h"
#include "support/ask.h"

static struct board *board;
static const char *wire_path, *talker, *rigged_daemon, *manifest;
static size_t descriptors;
static unsigned version;

static void point_at_wire(void) {
    setenv(TRIPWIRE_VARIABLE, wire_path, 1);
}

static void start_daemon(void) {
    daemon_start(&(struct daemon_options){
        .program = wire->fault == FAIL_ALLOCATION ? rigged_daemon : NULL,
        .arguments = ARGV("--state-dir", STATE),
        .prepare = wire->fault == FAIL_ALLOCATION ? point_at_wire : NULL,
    });
}

static bool has_struck(void) {
    return wire->state == TRIPWIRE_TRIPPED;
}

/* Only a kill may end it. */
static void revive_daemon(void) {
    bool doomed = has_struck() && fault_kills(wire->fault) && daemon_pid() == wire->victim;

    if (doomed || !process_is_alive(daemon_pid())) {
        assert_status(daemon_stop(0), doomed ? 128 + SIGKILL : -1);
        start_daemon();
    }
}

static bool tolerate(int r) {
    if (r < 0 && !has_struck())
        test_fail("with no fault: %s", cluster_strerror(r));
    if (r < 0)
        assert_explained(r, cluster_strerror(r));
    revive_daemon();
    return r >= 0;
}

/* NULL if the daemon does not know it. */
static json_t *status_of(const char *cluster) {
    json_t *status = NULL;
    int r;

    wait_until((r = ask(&status, "status", cluster)) == -ENOENT || tolerate(r));
    return status;
}

static bool is_in_state(const char *cluster, const char *state) {
    json_auto_t *status = status_of(cluster);

    return status && same_text(text_at(status, "state"), state);
}

static const char *pair_text(const char *name) {
    const char *member = test_format(
        "{exec: ['%s', '%s'], env: {VERSION: '%u'}, restart: {backoff_base: 0, backoff_max: 0}}",
        talker, test_path("board"), version);

    return test_format("name: %s\n"
                       "quiesce_timeout: 15s\nmembers: {a: %s, b: %s}\n"
                       "channels: [{host: a, guest: b}]",
                       name, member, member);
}

/* False if the daemon has given the cluster up, which only a shortage excuses. */
static bool await_talk(const char *cluster) {
    uint64_t deadline = test_deadline();

    while (!board_are_talking(board, 0, 1)) {
        revive_daemon();
        if (has_struck() && !fault_kills(wire->fault) && !is_in_state(cluster, "active") &&
            !is_in_state(cluster, "forming"))
            return false;
        if (!test_pause(deadline))
            test_fail("a and b do not talk:\n%s%s", ctl("status", cluster).out, daemon_output());
    }
    return true;
}

/* A request whose answer was lost may still have been carried out. */
static void create(void) {
    wait_until(tolerate(ask(NULL, "create", .manifest = manifest)) || is_in_state("m", "active") ||
               is_in_state("m", "forming"));
}

static bool restart_guest(void) {
    pid_t host = board->seats[0].pid, guest = board->seats[1].pid;

    assert_syscall(kill(guest, SIGKILL));
    wait_until(!process_is_alive(guest));
    if (!await_talk("m"))
        return false;
    assert_int_equal(board->seats[0].pid, host);
    return true;
}

static bool is_proven(void) {
    json_auto_t *outcome = NULL;

    return tolerate(ask(&outcome, "revoke", "m")) && json_is_true(field(outcome, "proven"));
}

/* The first scene has no fault, and sets the measure. */
static void check_nothing_is_left(void) {
    wait_until((revive_daemon(), board_count_talkers() == 0));
    sweep_disarm();
    revive_daemon();
    descriptors = descriptors ?: test_count_descriptors(daemon_pid());
    wait_until(test_count_descriptors(daemon_pid()) <= descriptors);
}

static void life(void) {
    sweep_arm(daemon_pid());
    create();
    if (await_talk("m"))
        restart_guest();
    wait_until(is_proven());
    check_nothing_is_left();
}

static void prepare(void **state) {
    wire_path = sweep_prepare(state);
    board = board_create();
    talker = test_program("talker");
    rigged_daemon = test_program("rigged-clusterd");
    descriptors = 0;
    assert_syscall(prctl(PR_SET_CHILD_SUBREAPER, 1));
    state_prepare();
    ctl_json("init", STATE_DIR);
    start_daemon();
}

static void a_cluster_is_created_joined_restarted_and_revoked(void **state) {
    prepare(state);
    manifest = deploy("m.yaml", "%s", pair_text("m"));
    sweep(life, fault_kills(wire->fault) ? 15 : 30);
}

static bool try_apply(void) {
    struct outcome outcome = ctl("apply", STATE_DIR, DEPLOY);

    if (outcome.status != 0) {
        assert_status(outcome, has_struck() ? 1 : 0);
        assert_contains(outcome.err, "clusterctl: ");
    }
    revive_daemon();
    assert_state_is_whole();
    return outcome.status == 0;
}

static void commit(void) {
    version++;
    deploy("m.yaml", "%s", pair_text("m"));
    sweep_arm(daemon_pid());
    wait_until(try_apply());
    if (!await_talk("m") && !fault_kills(wire->fault))
        wait_until(tolerate(ask(NULL, "reset", "m")) && await_talk("m"));

    undeploy("m.yaml");
    undeploy("m.yaml.minisig");
    wait_until(try_apply());
    check_nothing_is_left();
}

static void a_cluster_is_applied_and_removed(void **state) {
    prepare(state);
    sweep(commit, 6);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_DAEMON_FAULTS(a_cluster_is_created_joined_restarted_and_revoked),
        TEST_DAEMON_FAULTS(a_cluster_is_applied_and_removed),
    };

    return RUN_TESTS(tests);
}
