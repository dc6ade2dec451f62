/* What a revoke takes back, from whom, how soon, and that it stays so. */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/macros.h"
#include "programs/puppet.h"
#include "support/membership.h"

#define HOSTS  4
#define GUESTS 8

/* Shared between the processes of the atomicity test. */
struct traffic {
    atomic_int busy; /* members that have called all their peers */
    atomic_bool seen;
    atomic_int late_attempts;
    atomic_int late_successes;
    pid_t daemon;
};

static struct traffic *traffic;

static int send_one(cluster_peer *peer) {
    cluster_call *call;
    bool late = traffic->seen;

    assert_ok(cluster_call_new(peer, PUPPET_ECHO, &call));
    int r = cluster_call_send(call, NULL, 0, 0);
    cluster_call_free(call);

    /* Freezing the daemon holds it to whatever it had done when the first of us could tell. */
    if (r == -EKEYREVOKED && !atomic_exchange(&traffic->seen, true))
        kill(traffic->daemon, SIGSTOP);
    traffic->late_attempts += late;
    traffic->late_successes += late && r == 0;
    return r;
}

static int send_until_revoked(void *role) {
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "mesh", role);
    size_t n_peers = same_text(role, "host") ? GUESTS : HOSTS;
    cluster_peer *peers[GUESTS];

    serve_until(loop, membership_count_peers(member) == n_peers);
    for (size_t i = 0; i < n_peers; i++) {
        assert_ok(cluster_member_peer_at(member, i, &peers[i]));
        assert_error(call_echo(peers[i]), -ENOSYS);
    }
    traffic->busy++;

    for (bool last = false; !last; cluster_loop_dispatch(loop)) {
        last = traffic->seen;
        for (size_t i = 0; i < n_peers; i++)
            send_one(peers[i]);
    }
    return cluster_loop_run(loop) < 0;
}

static void create_mesh(void) {
    daemon_start(NULL);
    cluster_create("name: mesh\n" PATIENT "members:\n"
                   "  host: {%1$s, instances: %2$d}\n"
                   "  guest: {%1$s, instances: %3$d}\n"
                   "channels: [{host: host, guest: guest}]",
                   OURSELVES, HOSTS, GUESTS);
}

static void unmap_traffic(void *page) {
    munmap(page, sizeof(*traffic));
}

static void once_anybody_has_seen_a_revoke_no_send_succeeds_on_any_of_32_channels(void **state) {
    struct child *members[HOSTS + GUESTS];

    create_mesh();
    traffic =
        mmap(NULL, sizeof(*traffic), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_true(traffic != MAP_FAILED);
    test_defer(unmap_traffic, traffic);
    traffic->daemon = daemon_pid();

    for (int i = 0; i < HOSTS + GUESTS; i++)
        members[i] = child_fork(send_until_revoked, i < HOSTS ? "host" : "guest");
    wait_until(traffic->busy == HOSTS + GUESTS);
    assert_int_equal(count_channels("mesh"), 32);

    struct child *revoke =
        child_start(ARGV(test_program("clusterctl"), "revoke", "mesh", "--json"));
    wait_until(traffic->late_attempts >= 2 * 32);
    assert_int_equal(traffic->late_successes, 0);

    wait_until((kill(daemon_pid(), SIGCONT), child_has_exited(revoke)));
    for (int i = 0; i < HOSTS + GUESTS; i++)
        assert_status(child_wait(members[i]), 0);
    assert_int_equal(traffic->late_successes, 0);
    assert_string_equal(dump_at(parse_json(child_wait(revoke).out), "proven"), "true");
}

static size_t count_sendable(cluster_member *const hosts[HOSTS]) {
    size_t count = 0;

    for (size_t i = 0; i < HOSTS * GUESTS; i++) {
        cluster_peer *peer;
        cluster_call *call;

        assert_ok(cluster_member_peer_at(hosts[i / GUESTS], i % GUESTS, &peer));
        assert_ok(cluster_call_new(peer, PUPPET_ECHO, &call));
        count += cluster_call_send(call, NULL, 0, 0) != -EKEYREVOKED;
        cluster_call_free(call);
        cluster_peer_unref(peer);
    }
    return count;
}

static void let_go_of_daemon(void *unused) {
    ptrace(PTRACE_DETACH, daemon_pid(), NULL, NULL);
}

/* A race shows a gap only by luck. Here the daemon is held at each system call while we look. */
static void at_no_step_of_a_revoke_are_some_channels_open_and_others_closed(void **state) {
    cluster_member *hosts[HOSTS];
    size_t sendable = HOSTS * GUESTS;

    create_mesh();
    cluster_loop *loop = membership_loop();
    for (int i = 0; i < GUESTS; i++)
        membership_join(loop, "mesh", "guest");
    for (int i = 0; i < HOSTS; i++) {
        hosts[i] = membership_join(loop, "mesh", "host");
        serve_until(loop, membership_count_peers(hosts[i]) == GUESTS);
    }

    if (ptrace(PTRACE_SEIZE, daemon_pid(), NULL, NULL) < 0)
        test_skip("skipped: this machine does not let a process trace its child");
    test_defer(let_go_of_daemon, NULL);
    assert_syscall(ptrace(PTRACE_INTERRUPT, daemon_pid(), NULL, NULL));
    assert_syscall(waitpid(daemon_pid(), NULL, 0));

    struct child *revoke =
        child_start(ARGV(test_program("clusterctl"), "revoke", "mesh", "--json"));
    while (sendable == HOSTS * GUESTS) {
        assert_syscall(ptrace(PTRACE_SYSCALL, daemon_pid(), NULL, NULL));
        wait_until(waitpid(daemon_pid(), NULL, WNOHANG) > 0);
        sendable = count_sendable(hosts);
    }
    assert_int_equal(sendable, 0);

    let_go_of_daemon(NULL);
    assert_string_equal(dump_at(membership_await_json(loop, revoke), "proven"), "true");
}

/* Spawned puppets: a host, and guests b and c. */
static void form_trio(const char *head, const char *b, const char *c) {
    cluster_form("name: trio\n%1$s\nmembers:\n"
                 "  a: {exec: [%2$s]}\n"
                 "  b: {exec: [%2$s%3$s], restart: {backoff_base: 1ms}}\n"
                 "  c: {exec: [%2$s%4$s]}\n"
                 "channels: [{host: a, guest: b}, {host: a, guest: c}]",
                 head, shared_program("puppet"), b, c);
    daemon_await_output(" connected ", 4);
}

static json_t *timed_revoke(uint64_t *ret_ns) {
    uint64_t start = clock_now_ns();
    json_t *outcome = ctl_json("revoke", "trio");

    *ret_ns = clock_now_ns() - start;
    assert_string_equal(dump_at(outcome, "proven"), "true");
    return outcome;
}

static void members_that_answer_are_spared_and_not_waited_for(void **state) {
    uint64_t took_ns;

    daemon_start(NULL);
    form_trio(PATIENT, "", "");
    assert_string_equal(dump_at(timed_revoke(&took_ns), "killed"), "[]");
    assert_true(took_ns < 5 * CLUSTER_SEC);
    daemon_await_output("ended EKEYREVOKED", 3);
}

static void a_member_that_hangs_or_is_stopped_is_killed_at_the_deadline(void **state) {
    uint64_t took_ns;

    daemon_start(NULL);
    form_trio("quiesce_timeout: 1s", ", --hang", "");
    pid_t hung = member_pid("trio", "b");
    pid_t stopped = member_pid("trio", "c");

    assert_syscall(kill(stopped, SIGSTOP));
    json_t *killed = field(timed_revoke(&took_ns), "killed");

    assert_int_equal(json_array_size(killed), 2);
    assert_in_range(took_ns, CLUSTER_SEC, 3 * CLUSTER_SEC);
    assert_false(process_is_alive(hung));
    assert_false(process_is_alive(stopped));
    daemon_await_output("a ended EKEYREVOKED", 1);
}

static void check_clinger_is_killed(const char *options) {
    uint64_t took_ns;

    form_trio(PATIENT, options, ", --linger");
    assert_string_equal(dump_at(timed_revoke(&took_ns), "killed"), "[\"b\"]");
    assert_true(took_ns < 5 * CLUSTER_SEC);
}

static void a_member_that_acknowledges_but_keeps_a_mapping_is_killed(void **state) {
    daemon_start(NULL);
    check_clinger_is_killed(", --cling, --linger, --deaf");
}

static void hiding_its_mappings_from_the_daemon_does_not_save_it(void **state) {
    daemon_start(&(struct daemon_options){.uid = geteuid() == 0 ? TEST_UID : 0});
    check_clinger_is_killed(", --cling, --hide, --linger, --deaf");
}

static void a_joined_program_that_never_listens_is_killed(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%1$s}, b: {%1$s}}\nchannels: [{host: a, guest: b}]",
                   OURSELVES);
    struct child *sleepers[] = {
        child_start(ARGV(test_program("clusterctl"), "join", "m", "a", "--", "sleep", "600")),
        child_start(ARGV(test_program("clusterctl"), "join", "m", "b", "--", "sleep", "600")),
    };
    await_state("m", "active");

    assert_int_equal(json_array_size(field(ctl_json("revoke", "m"), "killed")), 2);
    assert_status(child_wait(sleepers[0]), 128 + SIGKILL);
    assert_status(child_wait(sleepers[1]), 128 + SIGKILL);
}

static void a_member_that_the_daemon_may_not_kill_is_reported_as_pending(void **state) {
    skip_unless_root("run the daemon and a member as two users");
    daemon_start(&(struct daemon_options){.uid = TEST_UID});
    char *puppet = shared_program("puppet");
    cluster_create("name: m\nmembers: {a: {principal: {uid: %d}}, b: {exec: [%s]}}\n"
                   "channels: [{host: a, guest: b}]",
                   TEST_OTHER_UID, puppet);

    struct child *other =
        child_start_as(TEST_OTHER_UID, ARGV(puppet, "--cluster", "m", "--role", "a", "--hang"));
    child_wait_line(other, "a connected b");

    json_t *outcome = ctl_json("revoke", "m", "a");
    assert_string_equal(dump_at(outcome, "proven"), "false");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
    assert_contains(dump_at(outcome, "pending"), "\"a\"");

    child_signal(other, SIGKILL);
    wait_until(json_array_size(events_of_kind("proof")) == 1);
}

static void revokes_that_overlap_all_get_their_answer(void **state) {
    char *clusterctl = test_program("clusterctl");

    daemon_start(NULL);
    form_trio("quiesce_timeout: 500ms", ", --hang", "");

    struct child *revokes[] = {
        child_start(ARGV(clusterctl, "revoke", "trio", "b", "--json")),
        child_start(ARGV(clusterctl, "revoke", "trio", "--channel", "a:b", "--json")),
        child_start(ARGV(clusterctl, "revoke", "trio", "--json")),
        child_start(ARGV(clusterctl, "revoke", "trio", "--json")),
    };
    for (size_t i = 0; i < ARRAY_SIZE(revokes); i++)
        assert_non_null(parse_json(assert_status(child_wait(revokes[i]), 0).out));
    assert_int_equal(json_array_size(select_where(events_of_kind("revoke"), "scope", "cluster")),
                     1);
    assert_string_equal(dump_at(ctl_json("revoke", "trio"), "proven"), "true");
}

static void a_revoked_role_stays_down_until_reset_and_the_others_carry_on(void **state) {
    daemon_start(NULL);
    form_trio(PATIENT, "", "");
    pid_t host = member_pid("trio", "a");

    json_t *outcome = ctl_json("revoke", "trio", "b");
    assert_string_equal(dump_at(outcome, "members"), "[\"b\"]");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    daemon_await_output("a lost b EKEYREVOKED", 1);

    assert_true(json_is_true(field(await_member("trio", "b", "lifecycle", "stopped"), "revoked")));
    assert_string_equal(dump_at(ctl_json("status", "trio"), "channels"),
                        "[{\"host\":\"a\",\"guest\":\"c\"}]");
    assert_string_equal(cluster_state("trio"), "active");
    assert_contains(ctl_fails("call", "trio", "b", "1"), "clusterctl reset trio b");

    ctl_json("reset", "trio", "b");
    daemon_await_output("a connected b", 2);
    assert_int_equal(member_pid("trio", "a"), host);
}

static void a_revoked_channel_stays_closed_across_restarts_until_reset(void **state) {
    daemon_start(NULL);
    form_trio(PATIENT, "", "");

    json_t *outcome = ctl_json("revoke", "trio", "--channel", "a:b");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
    daemon_await_output("b lost a EKEYREVOKED", 1);
    assert_string_equal(text_at(member_status("trio", "b"), "state"), "joined");

    assert_syscall(kill(member_pid("trio", "b"), SIGKILL));
    daemon_await_output("b joined", 2);
    assert_int_equal(count_channels("trio"), 1);
    assert_contains(ctl_fails("revoke", "trio", "--channel", "b:a"), "declares no channel");

    ctl_json("reset", "trio");
    daemon_await_output("b connected a", 2);
    assert_int_equal(count_channels("trio"), 2);
}

static void a_channel_revoke_names_both_ends(void **state) {
    daemon_start(NULL);
    form_trio("quiesce_timeout: 1s", ", --hang", ", --hang");
    pid_t bystander = member_pid("trio", "c");

    assert_string_equal(dump_at(ctl_json("revoke", "trio", "--channel", "a:b"), "killed"),
                        "[\"b\"]");
    assert_true(process_is_alive(bystander));
    daemon_await_output("b joined", 2);
}

static void an_outside_member_is_not_readmitted_until_reset(void **state) {
    cluster_member *member;

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600']}, b: {%s, required: false}}",
                 OURSELVES);
    cluster_loop *loop = membership_loop();

    ctl_json("revoke", "m", "b");
    assert_error(membership_try(loop, "m", "b", &member), -EKEYREVOKED);
    ctl_json("reset", "m");
    member = membership_join(loop, "m", "b");

    ctl_json("revoke", "m");
    serve_until(loop, cluster_member_status(member) == -EKEYREVOKED);
    assert_error(membership_try(loop, "m", "b", &member), -EKEYREVOKED);
    assert_contains(cluster_strerror(-EKEYREVOKED), "clusterctl reset m");

    ctl_json("reset", "m");
    assert_int_equal(cluster_member_generation(membership_join(loop, "m", "b")), 2);
}

static void what_was_revoked_stays_so_for_the_next_daemon(void **state) {
    static const char format[] = "name: %1$s\n" PATIENT "members:\n"
                                 "  a: {exec: [%2$s]}\n"
                                 "  b: {exec: [%2$s], required: false}\n"
                                 "  c: {exec: [%2$s]}\n"
                                 "channels: [{host: a, guest: b}, {host: a, guest: c}]";
    char *puppet = test_program("puppet");
    struct daemon_options options = {
        .arguments = ARGV("--manifest", manifest_write(format, "whole", puppet),
                          manifest_write(format, "parts", puppet)),
    };

    daemon_start(&options);
    await_state("parts", "active");
    ctl_json("revoke", "whole", "--reason", "for good");
    ctl_json("revoke", "parts", "b");
    ctl_json("revoke", "parts", "--channel", "a:c");
    assert_status(daemon_stop(SIGTERM), 0);

    daemon_start(&options);
    await_state("whole", "revoked");
    assert_string_equal(text_at(ctl_json("status", "whole"), "reason"), "for good");
    assert_int_equal(number_at(member_status("whole", "a"), "incarnation"), 0);
    await_state("parts", "active");
    assert_int_equal(number_at(member_status("parts", "b"), "incarnation"), 0);
    assert_int_equal(count_channels("parts"), 0);

    ctl_json("reset", "whole");
    ctl_json("reset", "parts");
    assert_status(daemon_stop(SIGTERM), 0);

    daemon_start(&options);
    wait_until(count_channels("whole") == 2 && count_channels("parts") == 2);
}

static void a_revoke_sticks_also_where_the_daemon_revoked_first(void **state) {
    struct daemon_options options = {
        .arguments = ARGV("--manifest", manifest_write("name: m\nmembers: {a: {exec: ['false'], "
                                                       "restart: {policy: never}}}")),
    };

    daemon_start(&options);
    await_state("m", "revoked");
    ctl_json("revoke", "m");
    assert_status(daemon_stop(SIGTERM), 0);

    daemon_start(&options);
    await_state("m", "revoked");
    assert_int_equal(number_at(member_status("m", "a"), "incarnation"), 0);
}

static void resetting_one_role_lifts_no_other_revoke(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600']},"
                 " b: {exec: [sleep, '600'], required: false}}");
    ctl_json("revoke", "m", "b");
    ctl_json("revoke", "m");

    assert_contains(ctl_fails("reset", "m", "a"), "also lift a revoke on b");
    assert_string_equal(cluster_state("m"), "revoked");
    ctl_json("reset", "m", "b");
    await_state("m", "active");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(once_anybody_has_seen_a_revoke_no_send_succeeds_on_any_of_32_channels),
        TEST(at_no_step_of_a_revoke_are_some_channels_open_and_others_closed),
        TEST(members_that_answer_are_spared_and_not_waited_for),
        TEST(a_member_that_hangs_or_is_stopped_is_killed_at_the_deadline),
        TEST(a_member_that_acknowledges_but_keeps_a_mapping_is_killed),
        TEST(hiding_its_mappings_from_the_daemon_does_not_save_it),
        TEST(a_joined_program_that_never_listens_is_killed),
        TEST(a_member_that_the_daemon_may_not_kill_is_reported_as_pending),
        TEST(revokes_that_overlap_all_get_their_answer),
        TEST(a_revoked_role_stays_down_until_reset_and_the_others_carry_on),
        TEST(a_revoked_channel_stays_closed_across_restarts_until_reset),
        TEST(a_channel_revoke_names_both_ends),
        TEST(an_outside_member_is_not_readmitted_until_reset),
        TEST(what_was_revoked_stays_so_for_the_next_daemon),
        TEST(a_revoke_sticks_also_where_the_daemon_revoked_first),
        TEST(resetting_one_role_lifts_no_other_revoke),
    };

    return RUN_TESTS(tests);
}
