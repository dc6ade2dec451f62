/* The methods, objects and signals on D-Bus, for an operator. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

#include "bus_fixture.h"

#define SLEEPER_PATH ROOT "/cluster/nap/sleeper/0"

static char *pair(void) {
    return manifest_write("name: a-pair\nmembers: {h: {exec: [%1$s]}, g: {exec: [%1$s]}}\n"
                          "channels: [{host: h, guest: g}]",
                          test_program("puppet"));
}

static void a_cluster_lives_its_life_through_busctl(void **state) {
    bus_start_with_daemon();
    assert_string_equal(succeeds(CALL("List")), "a(stso) 0\n");
    assert_string_equal(succeeds(CALL("CreateFromFile", "sb", manifest_write(SLEEPER("nap")), "1")),
                        "o \"" ROOT "/cluster/nap\"\n");
    assert_string_equal(succeeds(CALL("List")),
                        "a(stso) 1 \"nap\" 1 \"active\" \"" ROOT "/cluster/nap\"\n");

    json_t *reply = parse_json(succeeds(
        ARGV("busctl", "--json=short", "call", NAME, ROOT, MANAGER, "Status", "s", "nap")));
    assert_true(json_equal(parse_json(json_string_value(json_array_get(field(reply, "data"), 0))),
                           ctl_json("status", "nap")));

    pid_t first = member_pid("nap", "sleeper");
    succeeds(CALL("Restart", "ss", "nap", "sleeper"));
    assert_false(process_is_alive(first));
    assert_string_equal(succeeds(GET("nap/sleeper/0", MEMBER, "Pid", "Incarnation", "Lifecycle")),
                        test_format("u %d\nt 2\ns \"running\"\n", member_pid("nap", "sleeper")));

    succeeds(CALL("Stop", "ss", "nap", ""));
    assert_string_equal(succeeds(GET("nap/sleeper/0", MEMBER, "Pid")), "u 0\n");
    succeeds(CALL("Start", "ss", "nap", ""));
    assert_true(process_is_alive(member_pid("nap", "sleeper")));

    assert_string_equal(succeeds(CALL("Revoke", "sss", "nap", "", "enough")), "basas true 0 0\n");
    assert_string_equal(succeeds(GET("nap", CLUSTER, "State", "Reason", "Proven")),
                        "s \"revoked\"\ns \"enough\"\nb true\n");
    succeeds(CALL("Reset", "ss", "nap", ""));
    assert_string_equal(succeeds(GET("nap", CLUSTER, "Generation")), "t 2\n");
}

static int create_from_bytes(const char *text, const char *signature, sd_bus_error *error) {
    sd_bus *bus = bus_connect();
    sd_bus_message *call = NULL;

    assert_true(sd_bus_message_new_method_call(bus, &call, NAME, ROOT, MANAGER, "Create") >= 0);
    sd_bus_message_append(call, "s", "/nowhere/pair.yaml");
    sd_bus_message_append_array(call, 'y', text, strlen(text));
    sd_bus_message_append_array(call, 'y', signature, strlen(signature));
    sd_bus_message_append(call, "b", true);

    int r = sd_bus_call(bus, call, 0, error, NULL);
    sd_bus_message_unref(call);
    return r;
}

static void create_takes_signed_bytes_and_a_channel_can_be_revoked(void **state) {
    sd_bus_error error = SD_BUS_ERROR_NULL;

    bus_start_with_daemon();
    const char *path = pair();
    const char *text = test_read_file(path, NULL);
    const char *signature = test_read_file(test_format("%s.minisig", path), NULL);

    assert_true(create_from_bytes(test_format("%s ", text), signature, &error) < 0);
    assert_contains(error.message, "sign");
    sd_bus_error_free(&error);
    assert_true(create_from_bytes(text, signature, NULL) >= 0);

    assert_string_equal(succeeds(CALL("GetCluster", "s", "a-pair")),
                        "o \"" ROOT "/cluster/a_2dpair\"\n");
    wait_until(same_text(succeeds(GET("a_2dpair", CLUSTER, "Channels")), "a(ss) 1 \"h\" \"g\"\n"));

    assert_contains(fails(CALL("RevokeChannel", "ssss", "a-pair", "h", "", "")), "name both");
    succeeds(CALL("RevokeChannel", "ssss", "a-pair", "h", "g", ""));
    assert_string_equal(succeeds(GET("a_2dpair", CLUSTER, "Channels", "State")),
                        "a(ss) 0\ns \"active\"\n");
}

static void bad_input_gets_the_sockets_errors(void **state) {
    const char *too_long = test_format("%05000d", 0);

    bus_start_with_daemon();
    cluster_form(SLEEPER("nap"));

    assert_contains(fails(CALL("Status", "s", "napp")), "did you mean nap?");
    assert_contains(fails(CALL("Status", "s", "\033[2J")), "\\x1b[2J");
    assert_contains(fails(CALL("Status", "s", too_long)), "shorten it");
    assert_contains(fails(CALL("Revoke", "sss", "nap", "", too_long)), "shorten it");
    assert_contains(fails(CALL("Restart", "ss", "nap", "other")), "has no role");
    assert_contains(fails(CALL("Restart", "u", "1")), "Invalid arguments");
    assert_contains(fails(CALL("CreateFromFile", "sb", "m.yaml", "0")), "give it from /");
    assert_contains(fails(CALL("CreateFromFile", "sb", test_path("none"), "0")), "none");
    assert_syscall(mkfifo(test_path("pipe"), 0600));
    assert_contains(fails(CALL("CreateFromFile", "sb", test_path("pipe"), "0")), "regular file");
    assert_contains(fails(GET("other", CLUSTER, "State")), "Unknown object");
    assert_contains(fails(GET("_ff_00", CLUSTER, "State")), "Unknown object");
    assert_contains(fails(GET("nap/sleeper/1", MEMBER, "Pid")), "Unknown object");
    assert_contains(fails(GET("nap", MEMBER, "Pid")), "Unknown");
    fails(ARGV("busctl", "set-property", NAME, OBJECT("nap/sleeper/0"), MEMBER, "Pid", "u", "1"));
    assert_int_equal(
        sd_bus_call_method(bus_connect(), NAME, ROOT, MANAGER, "Status", NULL, NULL, "s", "other"),
        -ENOENT);
    assert_string_equal(cluster_state("nap"), "active");
}

static char *introspect(const char *path, const char *file) {
    test_write_text(test_path(file),
                    succeeds(ARGV("busctl", "introspect", "--xml-interface", NAME, path)));
    return test_path(file);
}

static void the_shipped_xml_is_what_the_objects_say(void **state) {
    bus_start_with_daemon();
    cluster_form(SLEEPER("nap"));

    succeeds(ARGV(test_source_path("tests/integration/same-interfaces"),
                  test_source_path("schemas/" NAME ".xml"), introspect(ROOT, "manager"),
                  introspect(ROOT "/cluster/nap", "cluster"), introspect(SLEEPER_PATH, "member")));
    assert_contains(succeeds(ARGV("busctl", "tree", "--list", NAME)), SLEEPER_PATH "\n");

    /* This one also reads every property. */
    assert_contains(succeeds(ARGV("busctl", "introspect", NAME, OBJECT("nap"))), "\"active\"");
    assert_contains(succeeds(ARGV("busctl", "introspect", NAME, OBJECT("nap/sleeper/0"))),
                    "\"running\"");
}

static void follow_a_life(struct child *listener) {
    cluster_form(SLEEPER("nap"));
    child_wait_line(listener, "ClusterAdded " ROOT " nap " ROOT "/cluster/nap .");

    assert_syscall(kill(member_pid("nap", "sleeper"), SIGKILL));
    assert_contains(child_wait_line(listener, " Restarts 1"), "PropertiesChanged " SLEEPER_PATH);
    await_member("nap", "sleeper", "lifecycle", "running");
    wait_until(
        strstr(child_stdout(listener), test_format(" Pid %d", member_pid("nap", "sleeper"))));

    ctl_json("revoke", "nap");
    const char *line = child_wait_line(listener, " State revoked");
    assert_contains(line, "PropertiesChanged " ROOT "/cluster/nap " CLUSTER);
    assert_null(strstr(line, "Serial"));
}

static void on_the_system_bus_changes_go_to_subscribers(void **state) {
    bus_start_with_daemon();
    struct child *bystander = listener_start(0, false);

    follow_a_life(listener_start(0, true));
    assert_string_equal(listener_finish(bystander), "listening\n");
}

static void on_a_session_bus_changes_are_broadcast(void **state) {
    bus_start(NULL);
    daemon_start_on("session");
    bus_await_daemon();
    follow_a_life(listener_start(0, false));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_cluster_lives_its_life_through_busctl),
        TEST(create_takes_signed_bytes_and_a_channel_can_be_revoked),
        TEST(bad_input_gets_the_sockets_errors),
        TEST(the_shipped_xml_is_what_the_objects_say),
        TEST(on_the_system_bus_changes_go_to_subscribers),
        TEST(on_a_session_bus_changes_are_broadcast),
    };

    return RUN_TESTS(tests);
}
