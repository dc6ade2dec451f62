/* A call that a member makes by its cap is that member's: it ends, and is counted, with it. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "raw_member.h"

#define OPENED_MAX 256

static void create(const char *head) {
    daemon_start(NULL);
    cluster_form("name: m\n%1$s\nmembers:\n"
                 "  callee: {exec: [%2$s]}\n"
                 "  caller: {%3$s, required: false, caps: [call]}\n"
                 "  plain: {%3$s, required: false}",
                 head, test_program("puppet"), OURSELVES);
    daemon_await_output("callee joined", 1);
}

static int ask_to_visit(void) {
    struct control_message join = raw_join_message("m", "callee");
    int socket = raw_connect(NULL);

    join.join.kind = CONTROL_JOIN_VISIT;
    raw_send(socket, &join);
    return socket;
}

static int visit(void) {
    struct control_message attach = raw_attach_message();
    int socket = ask_to_visit();

    raw_await(socket, CONTROL_RESULT);
    raw_send(socket, &attach);
    raw_await(socket, CONTROL_CHANNEL);
    return socket;
}

/* Its later role has no cap, and must not be taken for the sponsor. */
static int visit_and_hold_on(void *unused) {
    raw_join("m", "caller");
    raw_join("m", "plain");
    visit();
    puts("visiting");
    return pause();
}

static void revoking_a_role_takes_back_the_calls_of_its_members(void **state) {
    create("quiesce_timeout: 500ms");
    struct child *caller = child_fork(visit_and_hold_on, NULL);
    pid_t callee = member_pid("m", "callee");

    child_wait_line(caller, "visiting");
    assert_int_equal(json_array_size(field(ctl_json("revoke", "m", "caller"), "killed")), 1);
    assert_status(child_wait(caller), 128 + SIGKILL);
    wait_until(count_channels("m") == 0);
    assert_int_equal(member_pid("m", "callee"), callee);
}

static void a_call_ends_when_its_member_leaves(void **state) {
    create(PATIENT);
    struct raw_member caller = raw_join("m", "caller");
    int socket = visit();

    raw_send(caller.socket, &(struct control_message){.type = CONTROL_LEAVE});
    assert_int_equal(raw_await(socket, CONTROL_ENDED)->failure.error, -ESHUTDOWN);
}

static void a_member_has_a_limited_number_of_calls_open(void **state) {
    create(PATIENT);
    raw_join("m", "caller");
    for (int i = 0; i < OPENED_MAX; i++)
        raw_await(ask_to_visit(), CONTROL_RESULT);

    struct control_message *refusal = raw_await(ask_to_visit(), CONTROL_FAILURE);
    assert_int_equal(refusal->failure.error, -ENOSPC);
    assert_contains(refusal->failure.text, "caller has opened 256 channels");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(revoking_a_role_takes_back_the_calls_of_its_members),
        TEST(a_call_ends_when_its_member_leaves),
        TEST(a_member_has_a_limited_number_of_calls_open),
    };

    return RUN_TESTS(tests);
}
