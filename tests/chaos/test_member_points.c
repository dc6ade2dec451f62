/*
 * A member that clusterd has started is killed, or runs out of something, at each step of joining,
 * talking and leaving. This process is the other member.
 */
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "chaos/stage.h"
#include "integration/state_fixture.h"
#include "support/ask.h"

#define BUDGET  24
#define REFUSED 100

static size_t daemon_descriptors;

/* Returns how many channels are open afterwards, or REFUSED. */
static int ask_as_child(const char *operation) {
    json_auto_t *status = NULL;

    if (ask(&status, operation, "m", "pawn") < 0)
        return REFUSED;
    return (int)json_array_size(field(status, "channels"));
}

/* As a member, this process has lost an operator's rights. */
static int operate(const char *operation) {
    pid_t child = assert_syscall(fork());
    int status;

    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        _exit(ask_as_child(operation));
    }
    assert_syscall(waitpid(child, &status, 0));
    assert_true(WIFEXITED(status));
    return WEXITSTATUS(status);
}

static void stop_pawn(void) {
    run_until(operate("stop") == 0 && cluster_peer_status(stage.peer) < 0);
}

static void form(void **state, const char *arguments, const char *policy, const char *channel) {
    stage_prepare(state);
    state_prepare();
    daemon_start(NULL);

    const char *manifest =
        deploy("m.yaml",
               "name: m\n" PATIENT "channels: [%s]\nmembers:\n  us: {%s}\n"
               "  pawn: {exec: ['%s', %s], env: {" TRIPWIRE_VARIABLE ": '%s'}, required: false,\n"
               "    restart: {policy: %s, max_restarts: 1000, backoff_base: 0, backoff_max: 0}}",
               channel, OURSELVES, stage.pawn, arguments, test_path("tripwire"), policy);
    assert_ok(ask(NULL, "create", .manifest = manifest, .hurried = true));
    assert_ok(cluster_member_peer(membership_join(stage.loop, "m", "us"), "pawn", &stage.peer));
    daemon_descriptors = 0;
    stop_pawn();
}

/* The first scene has no fault, and sets the measure. */
static void check_cluster(void) {
    stop_pawn();
    if (daemon_descriptors == 0) {
        daemon_descriptors = test_count_descriptors(daemon_pid());
        note_holdings();
    }
    await_holdings();
    serve_until(stage.loop, test_count_descriptors(daemon_pid()) <= daemon_descriptors);
}

/* `start` fails if the victim ends before it is ready. */
static void guest(void) {
    int r;

    sweep_arm(0);
    operate("start");
    wait_until((check_our_result(r = script_play(stage.peer)), r >= 0));
    check_our_result(script_dismiss(stage.peer));
    check_victim();

    /* The first call may still be one to the victim. */
    if (script_play(stage.peer) < 0)
        assert_ok(script_play(stage.peer));
    check_cluster();
}

static void a_member_outlives_its_guest_and_reaches_the_next(void **state) {
    form(state, "guest", "always", "{host: us, guest: pawn}");
    sweep(guest, BUDGET);
}

static void host(void) {
    sweep_arm(0);
    assert_int_not_equal(operate("reset"), REFUSED);
    operate("start");
    check_victim();
    check_cluster();
}

static void a_member_outlives_its_host(void **state) {
    form(state, "member, us", "never", "{host: pawn, guest: us}");
    sweep(host, BUDGET);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_EVERY_FAULT(a_member_outlives_its_guest_and_reaches_the_next),
        TEST_EVERY_FAULT(a_member_outlives_its_host),
    };

    return RUN_TESTS(tests);
}
