/* That the daemon holds as much as it promises, and says so clearly when it can hold no more. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"
#include "control/enclosure.h"
#include "manifest/signature.h"
#include "raw_member.h"

#define CLUSTERS_MAX 1024
#define REVOKED_MAX  256

static void skip_without_descriptors(rlim_t count) {
    struct rlimit files;

    assert_syscall(getrlimit(RLIMIT_NOFILE, &files));
    if (files.rlim_max < count)
        test_skip("skipped: it takes a hard limit of %ju open files", (uintmax_t)count);
}

static int ask(int socket, struct control_message *question) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};

    raw_send(socket, question);
    return control_await(socket, CONTROL_RESULT, test_deadline(), &answer);
}

/* As `clusterctl create` does, without two processes for each of a thousand clusters. */
static int create_numbered(int socket, const struct secret_key *key, int number) {
    char *text =
        test_format("{version: 1, name: c%d, members: {a: {principal: {uid: 0}}}}", number);
    CLEANUP(freep) char *signature = NULL;

    assert_ok(signature_create(key, text, strlen(text), "test", &signature));
    CLEANUP(control_message_deinit)
    struct control_message question = {
        .type = CONTROL_REQUEST,
        .request = {.operation = "create", .text = "/made/up.yaml"},
        .fds = {assert_ok(enclosure_from_bytes(text, strlen(text))),
                assert_ok(enclosure_from_bytes(signature, strlen(signature)))},
        .n_fds = 2,
    };
    return ask(socket, &question);
}

static void there_is_room_for_1024_clusters_and_revoked_ones_age_out(void **state) {
    struct secret_key key;

    skip_without_descriptors(2048);
    daemon_start(NULL);
    assert_ok(secret_key_load(test_path("trust/test.key"), NULL, &key));

    int socket = raw_connect(NULL);
    for (int i = 0; i < CLUSTERS_MAX; i++)
        assert_ok(create_numbered(socket, &key, i));
    assert_error(create_numbered(socket, &key, CLUSTERS_MAX), -ENOSPC);
    assert_contains(cluster_strerror(-ENOSPC), "1024 clusters, which is the limit; revoke some");

    for (int i = 0; i < REVOKED_MAX + 1; i++) {
        struct control_message revoke = {CONTROL_REQUEST, .request = {"revoke", .wait = true}};

        snprintf(revoke.request.cluster, sizeof(revoke.request.cluster), "c%d", i);
        assert_ok(ask(socket, &revoke));
    }
    assert_ok(create_numbered(socket, &key, CLUSTERS_MAX));
    assert_contains(ctl_fails("status", "c0"), "no cluster named");
    assert_string_equal(cluster_state("c1"), "revoked");
}

static void a_cluster_of_256_processes_and_4096_channels_forms_and_is_revoked(void **state) {
    skip_without_descriptors(14000);
    daemon_start(NULL);

    /* 16 hosts with 240 guests make 3840 channels, and 16 more roles for this process the rest. */
    cluster_create("name: big\nquiesce_timeout: 60s\n"
                   "x-puppet: &puppet {exec: [%s], ready_timeout: 2m}\n"
                   "members:\n"
                   "  host: {<<: *puppet, instances: 16}\n"
                   "  guest: {<<: *puppet, instances: 240}\n"
                   "  probe: {%s, instances: 16, required: false}\n"
                   "channels: [{host: host, guest: guest, max_payload: 4KiB},\n"
                   "           {host: probe, guest: host, max_payload: 4KiB}]",
                   test_program("echo-plugin"), OURSELVES);

    cluster_loop *loop = membership_loop();
    cluster_member *probe = NULL;
    cluster_peer *peer;

    for (int i = 0; i < 16; i++)
        probe = membership_join(loop, "big", "probe");
    for (int joined = 64; joined <= 256; joined += 64)
        serve_until(loop, number_at(json_array_get(ctl_json("list"), 0), "joined") >= 16 + joined);
    assert_int_equal(count_channels("big"), 4096);

    serve_until(loop, membership_count_peers(probe) == 16);
    for (size_t i = 0; cluster_member_peer_at(probe, i, &peer) == 0; i++) {
        assert_ok(call_echo(peer));
        cluster_peer_unref(peer);
    }

    json_t *outcome = ctl_json_serving(loop, "revoke", "big");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
}

static void a_manifest_with_too_many_channels_is_refused(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\nx-many: &many {exec: [sleep, '600'], instances: 129}\n"
                                "members: {a: *many, b: *many}\nchannels: [{host: a, guest: b}]");

    assert_contains(ctl_fails("create", path), "16641 more channels");
    assert_contains(ctl_fails("create", path), "the limit of 16384; declare fewer");
}

/* More releases than a socket holds, with a daemon that does not read them, lose none. */
static void a_member_may_open_256_channels_and_close_them_all_at_once(void **state) {
    enum {
        EACH = 256
    };
    cluster_peer **peers = test_alloc(2 * EACH * sizeof(cluster_peer *));
    struct rlimit files;

    skip_without_descriptors(4096);
    assert_syscall(getrlimit(RLIMIT_NOFILE, &files));
    assert_syscall(setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}));
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {a: {%1$s}, b: {%1$s}}\n"
                   "channels: [{host: a, guest: b, max_payload: 4KiB}]",
                   OURSELVES);

    cluster_loop *loop = membership_loop();
    cluster_member *members[] = {membership_join(loop, "m", "a"), membership_join(loop, "m", "b")};
    cluster_peer *others[] = {membership_peer(members[0], "b"), membership_peer(members[1], "a")};
    size_t mapped = test_count_mappings(0, "m:a:b");

    for (int i = 0; i < 2 * EACH; i++)
        assert_ok(cluster_member_open_channel(members[i / EACH], others[i / EACH], &peers[i]));
    assert_error(cluster_member_open_channel(members[0], others[0], &peers[0]), -ENOSPC);
    assert_contains(cluster_strerror(-ENOSPC), "256 channels, which is the limit; close some");
    serve_until(loop, membership_count_peers(members[0]) == 1 + 2 * EACH &&
                          membership_count_peers(members[1]) == 1 + 2 * EACH);
    size_t held = test_count_descriptors(daemon_pid());

    assert_syscall(kill(daemon_pid(), SIGSTOP));
    for (int i = 0; i < 2 * EACH; i++) {
        cluster_peer_close(peers[i], NULL);
        cluster_peer_unref(peers[i]);
    }
    serve_until(loop, test_count_mappings(0, "m:a:b") == mapped);
    assert_syscall(kill(daemon_pid(), SIGCONT));

    serve_until(loop, test_count_descriptors(daemon_pid()) <= held - 3 * 2 * EACH);
    assert_int_equal(membership_count_peers(members[0]), 1);
}

static void at_its_descriptor_limit_the_daemon_refuses_only_newcomers(void **state) {
    cluster_member *member;
    int r;

    daemon_start(&(struct daemon_options){.files = 128});
    cluster_create("name: m\n" PATIENT "members:\n"
                   "  host: {%1$s}\n"
                   "  a: {exec: [%2$s], restart: {backoff_base: 1ms}}\n"
                   "  crowd: {%1$s, instances: 255, required: false}\n"
                   "channels: [{host: host, guest: a}]",
                   OURSELVES, test_program("puppet"));
    cluster_loop *loop = membership_loop();
    cluster_peer *peer = membership_peer(membership_join(loop, "m", "host"), "a");

    while ((r = membership_try(loop, "m", "crowd", &member)) == 0)
        membership_own(member);
    assert_error(r, -EMFILE);
    assert_contains(cluster_strerror(r), "limit of 128 open files; raise that limit");
    assert_contains(ctl_fails("create", manifest_write("name: n\nmembers: {a: {%s, instances: 9}, "
                                                       "b: {exec: [id], instances: 9}}",
                                                       OURSELVES)),
                    "limit of 128 open files");

    pid_t first = cluster_peer_pid(peer);
    assert_syscall(kill(first, SIGKILL));
    wait_until(call_echo(peer) == 0 && cluster_peer_pid(peer) != first);
    assert_string_equal(dump_at(ctl_json_serving(loop, "revoke", "m"), "proven"), "true");
}

static void with_no_descriptor_at_all_it_still_answers_and_recovers(void **state) {
    struct rlimit files;
    rlim_t used = 0;

    daemon_start(NULL);
    while (test_exists(test_format("/proc/%d/fd/%ju", daemon_pid(), (uintmax_t)used)))
        used++;

    assert_syscall(prlimit(daemon_pid(), RLIMIT_NOFILE, NULL, &files));
    assert_syscall(
        prlimit(daemon_pid(), RLIMIT_NOFILE, &(struct rlimit){used, files.rlim_max}, NULL));
    assert_contains(ctl_fails("list"), "clusterd is out of descriptors");
    assert_syscall(prlimit(daemon_pid(), RLIMIT_NOFILE, &files, NULL));
    ctl_json("list");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(there_is_room_for_1024_clusters_and_revoked_ones_age_out),
        TEST(a_cluster_of_256_processes_and_4096_channels_forms_and_is_revoked),
        TEST(a_manifest_with_too_many_channels_is_refused),
        TEST(a_member_may_open_256_channels_and_close_them_all_at_once),
        TEST(at_its_descriptor_limit_the_daemon_refuses_only_newcomers),
        TEST(with_no_descriptor_at_all_it_still_answers_and_recovers),
    };

    return sodium_init() < 0 ? 1 : RUN_TESTS(tests);
}
