/* The signed record, and the commands that look into a cluster: record, call and graph. */
#include <errno.h>
#include <signal.h>
#include <sodium.h>
#include <string.h>
#include <unistd.h>

#include "programs/puppet.h"
#include "support/membership.h"

static char *manifest;

static void free_record(void *record) {
    cluster_record_free(record);
}

static cluster_record *fetch_record(cluster_member *member) {
    cluster_record *record;

    assert_ok(cluster_member_record(member, &record));
    test_defer(free_record, record);
    return record;
}

/* A puppet, with an optional host that this process may be. */
static void form(void) {
    manifest = manifest_write("name: m\n" PATIENT "members:\n"
                              "  host: {%s, required: false}\n"
                              "  a: {exec: [%s], restart: {backoff_base: 1ms}}\n"
                              "  plain: {exec: [sleep, '600']}\n"
                              "channels: [{host: host, guest: a}]",
                              OURSELVES, test_program("puppet"));
    daemon_start(NULL);
    ctl_json("create", "--wait", manifest);
}

static void a_member_learns_from_the_record_who_each_peer_is(void **state) {
    const cluster_identity *identity;

    form();
    cluster_member *member = membership_join(membership_loop(), "m", "host");
    cluster_peer *peer = membership_peer(member, "a");
    cluster_record *before = fetch_record(member);

    assert_string_equal(cluster_record_cluster(before), "m");
    assert_int_equal(cluster_record_generation(before), 1);
    assert_ok(cluster_member_identify(member, before, peer, &identity));
    assert_string_equal(identity->role, "a");
    assert_int_equal(identity->pid, member_pid("m", "a"));
    assert_int_equal(identity->uid, geteuid());
    assert_int_equal(identity->incarnation, 1);

    assert_syscall(kill(identity->pid, SIGKILL));
    wait_until(call_echo(peer) == 0 && cluster_peer_pid(peer) != identity->pid);
    assert_error(cluster_member_identify(member, before, peer, &identity), -ENOENT);
    assert_ok(cluster_member_identify(member, fetch_record(member), peer, &identity));
    assert_int_equal(identity->incarnation, 2);
}

static void a_record_that_is_changed_forged_or_stale_is_refused(void **state) {
    uint8_t other_key[crypto_sign_PUBLICKEYBYTES], other_secret[crypto_sign_SECRETKEYBYTES];
    const cluster_identity *identity;
    cluster_record *copy;
    size_t size;

    form();
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "host");
    const uint8_t *key = cluster_member_daemon_key(member);
    cluster_record *record = fetch_record(member);
    const void *genuine = cluster_record_bytes(record, &size);
    uint8_t *bytes = memcpy(test_alloc(size), genuine, size);

    assert_ok(cluster_record_verify(bytes, size, key, &copy));
    cluster_record_free(copy);
    for (size_t i = 0; i < size; i++) {
        bytes[i] ^= 1;
        assert_error(cluster_record_verify(bytes, size, key, &copy), -EKEYREJECTED);
        bytes[i] ^= 1;
        assert_error(cluster_record_verify(bytes, i, key, &copy), -EKEYREJECTED);
    }

    assert_error(cluster_record_verify(bytes, SIZE_MAX, key, &copy), -EKEYREJECTED);

    crypto_sign_keypair(other_key, other_secret);
    crypto_sign_detached(bytes, NULL, bytes + crypto_sign_BYTES, size - crypto_sign_BYTES,
                         other_secret);
    assert_error(cluster_record_verify(bytes, size, key, &copy), -EKEYREJECTED);

    ctl_json_serving(loop, "revoke", "m");
    ctl_json("reset", "m");
    member = membership_join(loop, "m", "host");
    assert_error(cluster_member_identify(member, record, membership_peer(member, "a"), &identity),
                 -ESTALE);
}

static uint8_t *from_hex(const char *hex) {
    size_t size = strlen(hex) / 2;
    uint8_t *bytes = test_alloc(size);

    assert_int_equal(sodium_hex2bin(bytes, size, hex, 2 * size, NULL, NULL, NULL), 0);
    return bytes;
}

static void an_operator_can_check_the_record_with_a_key_that_outlasts_the_daemon(void **state) {
    form();
    json_t *record = ctl_json("record", "m");
    const char *signed_hex = text_at(record, "signed");

    assert_int_equal(crypto_sign_verify_detached(from_hex(text_at(record, "signature")),
                                                 from_hex(signed_hex), strlen(signed_hex) / 2,
                                                 from_hex(text_at(record, "public_key"))),
                     0);
    assert_contains(test_run(ARGV("sha256sum", manifest)).out, text_at(record, "manifest_sha256"));
    assert_contains(signed_hex, text_at(record, "manifest_sha256"));
    assert_int_equal(json_array_size(field(record, "members")), 2);
    assert_contains(assert_status(ctl("record", "m"), 0).out,
                    test_format("%d", member_pid("m", "a")));

    assert_status(daemon_stop(SIGTERM), 0);
    form();
    assert_string_equal(text_at(ctl_json("record", "m"), "public_key"),
                        text_at(record, "public_key"));
}

static void call_encodes_arguments_and_decodes_the_reply(void **state) {
    form();
    assert_string_equal(assert_status(ctl("call", "m", "a", "1", "héllo: x"), 0).out, "héllo: x\n");
    assert_string_equal(assert_status(ctl("call", "m", "a", "1", "u32:300"), 0).out, "raw:ac02\n");
    assert_string_equal(assert_status(ctl("call", "m", "a", "1"), 0).out, "");

    json_t *reply = ctl_json("call", "m", "a", "0x1", "u8:255", "i16:-32768", "bool:true",
                             "f64:1.5", "bytes:c0de", "string:u8:1", "u64:18446744073709551615",
                             "raw:07", "--reply", "u8,i16,bool,f64,bytes,string,u64,raw");
    assert_string_equal(dump_at(reply, "values"),
                        "[255,-32768,true,1.5,\"c0de\",\"u8:1\",\"18446744073709551615\",\"07\"]");
    assert_contains(text_at(reply, "hex"), "ffffff0301");

    /* The channel was only for the call. */
    wait_until(count_channels("m") == 0);
}

static void the_example_plugin_can_be_pinned_and_called(void **state) {
    char *plugin = test_program("echo-plugin");

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [%s], sha256: '%.64s'}}", plugin,
                 test_run(ARGV("sha256sum", plugin)).out);
    wait_until(same_text(ctl("call", "m", "a", "1", "hello").out, "hello\n"));
}

static void call_says_what_went_wrong(void **state) {
    static const char *const invalid[] = {"u8:256", "i8:-129", "u32:-1", "bool:yes", "bytes:abc"};

    form();
    for (size_t i = 0; i < sizeof(invalid) / sizeof(invalid[0]); i++)
        assert_contains(assert_status(ctl("call", "m", "a", "1", invalid[i]), 2).err, invalid[i]);
    assert_status(ctl("call", "m", "a", "1", "--reply", "u7"), 2);

    assert_contains(ctl_fails("call", "m", "a", "no.such.method"), "method");
    assert_contains(ctl_fails("call", "m", "a", "1", "x", "--reply", "bool"),
                    "the reply is not bool");
    assert_contains(
        ctl_fails("call", "m", "a", test_format("%d", PUPPET_NEVER_ANSWER), "--timeout", "50ms"),
        "did not answer in time");
    assert_contains(ctl_fails("call", "m", "plain", "1"), "has joined through libcluster");
    assert_contains(ctl_fails("call", "m", "host", "1"), "no process in that role");
}

static void a_member_can_tell_a_visitor_from_its_peers(void **state) {
    form();
    struct child *caller = child_start(
        ARGV(test_program("clusterctl"), "call", "m", "a", test_format("%d", PUPPET_WHO_CALLS)));

    assert_string_equal(assert_status(child_wait(caller), 0).out,
                        test_format("@caller uid=%u pid=%d\n", geteuid(), child_pid(caller)));
}

static void a_revoke_ends_a_call_in_flight(void **state) {
    form();
    struct child *caller = child_start(
        ARGV(test_program("clusterctl"), "call", "m", "a", test_format("%d", PUPPET_NEVER_ANSWER)));

    daemon_await_output("a was asked", 1);
    assert_string_equal(dump_at(ctl_json("revoke", "m"), "killed"), "[]");
    assert_contains(assert_status(child_wait(caller), 1).err, "revoked");
}

static void graph_draws_roles_and_channels_as_they_stand(void **state) {
    form();
    membership_join(membership_loop(), "m", "host");
    ctl_json("revoke", "m", "plain");

    assert_string_equal(assert_status(ctl("graph", "m"), 0).out,
                        "digraph \"m\" {\n"
                        "  label=\"\\G: active, generation 1\";\n"
                        "  node [shape=box];\n"
                        "  \"host\" [label=\"\\N\\njoined\", style=solid];\n"
                        "  \"a\" [label=\"\\N\\njoined\", style=solid];\n"
                        "  \"plain\" [label=\"\\N\\ndeparted\", style=dashed, color=red];\n"
                        "  \"host\" -> \"a\" [label=\"1 open\", style=solid];\n"
                        "}\n");
    assert_int_equal(json_array_size(field(ctl_json("graph", "m"), "edges")), 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_member_learns_from_the_record_who_each_peer_is),
        TEST(a_record_that_is_changed_forged_or_stale_is_refused),
        TEST(an_operator_can_check_the_record_with_a_key_that_outlasts_the_daemon),
        TEST(call_encodes_arguments_and_decodes_the_reply),
        TEST(the_example_plugin_can_be_pinned_and_called),
        TEST(call_says_what_went_wrong),
        TEST(a_member_can_tell_a_visitor_from_its_peers),
        TEST(a_revoke_ends_a_call_in_flight),
        TEST(graph_draws_roles_and_channels_as_they_stand),
    };

    return sodium_init() < 0 ? 1 : RUN_TESTS(tests);
}
