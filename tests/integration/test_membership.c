/* The boot gate, and members and channels that come and go. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "programs/puppet.h"
#include "support/membership.h"

static struct child *join_puppet(const char *cluster, const char *role) {
    struct child *child = child_start(
        ARGV(test_program("clusterctl"), "join", cluster, role, "--", test_program("puppet")));

    child_wait_line(child, "joined");
    return child;
}

/* This process hosts "guest", which has the given keys. */
static cluster_member *host_of(cluster_loop *loop, const char *name, const char *guest) {
    cluster_create("name: %s\n" PATIENT "members: {host: {%s}, guest: {%s}}\n"
                   "channels: [{host: host, guest: guest}]",
                   name, OURSELVES, guest);
    return membership_join(loop, name, "host");
}

static char *spawned_puppet(void) {
    return test_format("exec: [%s], restart: {backoff_base: 1ms}", test_program("puppet"));
}

static void no_channel_is_granted_until_every_required_role_has_joined(void **state) {
    cluster_peer *peer;

    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members:\n"
                   "  host: {%1$s}\n"
                   "  guest: {%2$s}\n"
                   "  slow: {%1$s}\n"
                   "  extra: {%1$s, required: false}\n"
                   "channels: [{host: host, guest: guest}]",
                   OURSELVES, spawned_puppet());
    cluster_member *member = membership_join(membership_loop(), "m", "host");
    await_member("m", "guest", "state", "joined");

    assert_ok(cluster_member_peer(member, "guest", &peer));
    assert_error(cluster_peer_wait(peer, 50 * CLUSTER_MSEC), -ETIMEDOUT);
    cluster_peer_unref(peer);

    json_t *status = ctl_json("status", "m");
    assert_string_equal(text_at(status, "state"), "forming");
    assert_string_equal(dump_at(status, "awaited"), "[\"slow\"]");
    assert_string_equal(dump_at(status, "channels"), "[]");
    assert_string_equal(text_at(member_status("m", "slow"), "state"), "expected");

    join_puppet("m", "slow");
    assert_ok(call_echo(membership_peer(member, "guest")));
    assert_string_equal(cluster_state("m"), "active");
}

static void the_gate_times_out_and_names_who_is_awaited(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\nmembers:\n"
                                "  here: {exec: [sleep, '600']}\n"
                                "  absent: {%s, ready_timeout: 500ms}\n"
                                "  mute: {exec: [sleep, '600']}\n"
                                "channels: [{host: absent, guest: mute}]",
                                OURSELVES);

    assert_contains(ctl_fails("create", "--wait", path), "timed out waiting for absent, mute;");
    await_state("m", "revoked");
    await_member("m", "here", "lifecycle", "stopped");
}

static void a_required_program_that_ends_without_joining_is_not_waited_for(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\nmembers: {a: {exec: ['true']}, b: {%s}}\n"
                                "channels: [{host: a, guest: b}]",
                                OURSELVES);

    assert_contains(ctl_fails("create", "--wait", path), "a ended without having joined");
}

static void an_optional_member_joins_late_leaves_and_joins_again(void **state) {
    daemon_start(NULL);
    cluster_loop *loop = membership_loop();
    cluster_member *host = host_of(loop, "m", test_format("%s, required: false", OURSELVES));
    cluster_member *guest;

    assert_string_equal(cluster_state("m"), "active");
    assert_ok(membership_try(loop, "m", "guest", &guest));
    cluster_peer *peer = membership_peer(host, "guest");
    assert_error(membership_try(loop, "m", "guest", &(cluster_member *){NULL}), -EUSERS);

    cluster_member_free(guest);
    serve_until(loop, cluster_peer_status(peer) == -ESHUTDOWN);
    await_member("m", "guest", "state", "departed");
    assert_string_equal(cluster_state("m"), "active");

    struct child *second = join_puppet("m", "guest");
    assert_ok(call_echo(peer));
    assert_int_equal(number_at(member_status("m", "guest"), "incarnation"), 2);

    child_signal(second, SIGKILL);
    serve_until(loop, cluster_peer_status(peer) == -ECONNRESET);
    await_member("m", "guest", "state", "departed");
    assert_string_equal(text_at(json_array_get(events_of_kind("departure"), 0), "how"), "left");
    assert_string_equal(text_at(json_array_get(events_of_kind("departure"), 1), "how"), "crashed");
}

static void each_instance_is_a_peer_with_a_channel_of_its_own(void **state) {
    struct child *guests[3];
    cluster_peer *peers[3];

    daemon_start(NULL);
    cluster_loop *loop = membership_loop();
    cluster_member *host = host_of(loop, "m", test_format("%s, instances: 3", OURSELVES));

    assert_error(cluster_member_peer(host, "guest", &peers[0]), -ENOTUNIQ);
    assert_error(cluster_member_peer(host, "nobody", &peers[0]), -ENOENT);
    for (size_t i = 0; i < 3; i++) {
        guests[i] = join_puppet("m", "guest");
        serve_until(loop, cluster_member_peer_at(host, i, &peers[i]) == 0);
        assert_ok(call_echo(peers[i]));
        assert_int_equal(cluster_peer_pid(peers[i]), child_pid(guests[i]));
        assert_true(cluster_member_is_host(host, peers[i]));
    }
    assert_int_equal(count_channels("m"), 3);
    assert_contains(ctl_fails("join", "m", "guest", "--", "true"), "raise its `instances`");

    child_signal(guests[1], SIGKILL);
    serve_until(loop, membership_count_peers(host) == 2);
    assert_error(call_echo(peers[1]), -ECONNRESET);
    assert_ok(call_echo(peers[2]));

    wait_until(json_array_size(events_of_kind("departure")) == 1);
    join_puppet("m", "guest");
    serve_until(loop, membership_count_peers(host) == 3);
    for (size_t i = 0; i < 3; i++)
        cluster_peer_unref(peers[i]);
}

static void one_process_is_in_several_clusters_and_loses_only_the_revoked_one(void **state) {
    daemon_start(NULL);
    cluster_loop *loop = membership_loop();
    cluster_member *video = host_of(loop, "video", spawned_puppet());
    cluster_member *audio = host_of(loop, "audio", spawned_puppet());
    cluster_peer *screen = membership_peer(video, "guest");
    cluster_peer *speaker = membership_peer(audio, "guest");

    assert_ok(call_echo(screen));
    assert_false(cluster_member_is_host(video, speaker));
    assert_string_equal(dump_at(ctl_json_serving(loop, "revoke", "video"), "proven"), "true");

    assert_error(call_echo(screen), -EKEYREVOKED);
    assert_ok(call_echo(speaker));
    assert_ok(cluster_member_status(audio));
    assert_string_equal(cluster_member_cluster(audio), "audio");
}

static void further_channels_open_along_a_declared_pair_and_close_alone(void **state) {
    cluster_peer *extra;

    daemon_start(NULL);
    cluster_loop *loop = membership_loop();
    cluster_member *host = host_of(loop, "m", spawned_puppet());
    cluster_peer *guest = membership_peer(host, "guest");

    assert_ok(cluster_member_open_channel(host, guest, &extra));
    assert_ptr_not_equal(extra, guest);
    assert_ok(call_echo(extra));
    daemon_await_output("guest connected host", 2);
    assert_int_equal(count_channels("m"), 2);

    cluster_peer_close(extra, "done");
    serve_until(loop, count_channels("m") == 1 && membership_count_peers(host) == 1);
    assert_ok(call_echo(guest));
    cluster_peer_unref(extra);

    assert_ok(cluster_member_open_channel(host, guest, &extra));
    json_t *outcome = ctl_json_serving(loop, "revoke", "m", "--channel", "host:guest");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_error(call_echo(extra), -EKEYREVOKED);
    cluster_peer_unref(extra);
    assert_error(cluster_member_open_channel(host, guest, &extra), -ENOTCONN);
}

static void a_stale_generation_is_refused(void **state) {
    cluster_member_options options = {sizeof(options), "m", "a", .generation = 1};
    cluster_member *member;

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}}", OURSELVES);
    ctl_json("revoke", "m", "--generation", "1");
    ctl_json("reset", "m");

    cluster_loop *loop = membership_loop();
    assert_error(cluster_member_join(loop, &options, &member), -ESTALE);
    assert_contains(ctl_fails("revoke", "m", "--generation", "1"), "generation 2, not 1");
    assert_contains(ctl_fails("join", "m", "a", "--generation", "1", "--", "true"), "generation 2");
    assert_string_equal(cluster_state("m"), "forming");

    options.generation = 2;
    assert_ok(cluster_member_join(loop, &options, &member));
    cluster_member_free(member);
}

static void a_stopped_host_finds_only_the_living_incarnation_when_it_continues(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\n" PATIENT "members:\n"
                 "  host: {%s}\n"
                 "  guest: {exec: [%s], restart: {backoff_base: 0s, max_restarts: 9}}\n"
                 "channels: [{host: host, guest: guest}]",
                 spawned_puppet(), test_program("puppet"));
    daemon_await_output(" connected ", 2);
    pid_t host = member_pid("m", "host");

    assert_syscall(kill(host, SIGSTOP));
    for (size_t i = 2; i < 6; i++) {
        assert_syscall(kill(member_pid("m", "guest"), SIGKILL));
        daemon_await_output("guest connected host", i);
    }
    assert_syscall(kill(host, SIGCONT));

    /* One segment for the living channel is all that the daemon should be left with. */
    char *segments = test_format("ls -l /proc/%d/fd | grep -c m:host:guest", daemon_pid());
    wait_until(same_text(test_run(ARGV("sh", "-c", segments)).out, "1\n"));
    assert_int_equal(member_pid("m", "host"), host);
    assert_int_equal(count_channels("m"), 1);
}

struct inheritance {
    cluster_loop *loop;
    cluster_member *member;
    cluster_peer *peer;
};

static int use_and_free_inheritance(void *argument) {
    struct inheritance *parent = argument;

    assert_error(call_echo(parent->peer), -ECHILD);
    assert_error(cluster_member_status(parent->member), -ECHILD);
    cluster_member_free(parent->member);
    cluster_loop_free(parent->loop);
    return 0;
}

static void a_forked_child_cannot_use_the_membership_and_does_not_harm_it(void **state) {
    struct inheritance own;

    daemon_start(NULL);
    own.loop = membership_loop();
    own.member = host_of(own.loop, "m", spawned_puppet());
    own.peer = membership_peer(own.member, "guest");

    assert_status(child_wait(child_fork(use_and_free_inheritance, &own)), 0);
    assert_string_equal(text_at(member_status("m", "host"), "state"), "joined");
    assert_ok(call_echo(own.peer));
    assert_string_equal(dump_at(ctl_json_serving(own.loop, "revoke", "m"), "killed"), "[]");
}

static int die_leaving_a_child(void *unused) {
    membership_join(membership_loop(), "m", "a");
    if (assert_syscall(fork()) == 0) {
        alarm(60);
        pause();
    }
    return 0;
}

static void a_death_is_seen_though_a_forked_child_holds_the_socket(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}}", OURSELVES);

    /* It is not waited for, so that teardown ends its whole process group. */
    child_fork(die_leaving_a_child, NULL);
    await_member("m", "a", "state", "departed");
}

static int join_with_a_full_table(void *unused) {
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "host");
    int next = assert_syscall(dup(0));

    assert_syscall(setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)next + 2, (rlim_t)next + 2}));
    puts("full");
    assert_error(cluster_loop_run(loop), -EMFILE);
    assert_contains(cluster_strerror(cluster_member_status(member)), "ulimit -n");

    /* The one descriptor that did arrive was not kept. */
    assert_int_equal(fcntl(next + 1, F_GETFD), -1);
    return 0;
}

static void a_member_with_no_room_for_a_channel_gets_a_named_error(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%1$s}, guest: {%1$s}}\n"
                   "channels: [{host: host, guest: guest}]",
                   OURSELVES);

    struct child *host = child_fork(join_with_a_full_table, NULL);
    child_wait_line(host, "full");
    join_puppet("m", "guest");
    assert_status(child_wait(host), 0);
    await_member("m", "host", "state", "departed");
}

static void a_process_outside_any_cluster_is_told_so(void **state) {
    char *puppet = test_program("puppet");

    assert_contains(assert_status(test_run(ARGV(puppet)), 1).err, "not started in a cluster");
    assert_contains(assert_status(test_run(ARGV("env", "CLUSTER_SOCKET=1:1", puppet)), 1).err,
                    "ENOTCONN");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(no_channel_is_granted_until_every_required_role_has_joined),
        TEST(the_gate_times_out_and_names_who_is_awaited),
        TEST(a_required_program_that_ends_without_joining_is_not_waited_for),
        TEST(an_optional_member_joins_late_leaves_and_joins_again),
        TEST(each_instance_is_a_peer_with_a_channel_of_its_own),
        TEST(one_process_is_in_several_clusters_and_loses_only_the_revoked_one),
        TEST(further_channels_open_along_a_declared_pair_and_close_alone),
        TEST(a_stale_generation_is_refused),
        TEST(a_stopped_host_finds_only_the_living_incarnation_when_it_continues),
        TEST(a_forked_child_cannot_use_the_membership_and_does_not_harm_it),
        TEST(a_death_is_seen_though_a_forked_child_holds_the_socket),
        TEST(a_member_with_no_room_for_a_channel_gets_a_named_error),
        TEST(a_process_outside_any_cluster_is_told_so),
    };

    return RUN_TESTS(tests);
}
