/*
 * One nasty text goes in wherever a user or a member can put text, and whatever comes out must
 * hold it as text: in a terminal, a path, JSON, Graphviz, Prometheus, D-Bus and the journal.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/socket.h"
#include "base/text.h"
#include "integration/bus_fixture.h"
#include "integration/machine.h"
#include "support/membership.h"

/*
 * C0, DEL and C1; an override and an isolate with their ends, and a mark of direction; a line
 * separator; and a noncharacter, which is UTF-8 that sd-bus refuses. Each is UTF-8, unlike the last
 * two below.
 */
#define CONTROLS                                                                                   \
    "\x1b["                                                                                        \
    "2J\r\x7f\xc2\x9b\xe2\x80\xae\xe2\x81\xa6\xe2\x81\xa9\xe2\x80\xac\xe2\x80\x8f\xe2\x80\xa8\xef" \
    "\xbf\xbf"
#define NASTY_UTF8 "<é\"\\%s" CONTROLS "\nFORGED=1>"
#define NASTY      NASTY_UTF8 "\x9b\xff"

static const char nasty[] = NASTY;

/* NASTY_UTF8, as a manifest spells it. */
#define NASTY_YAML \
    "<é\\\"\\\\%s\\e[2J\\r\\x7f\\x9b\\u202e\\u2066\\u2069\\u202c\\u200f\\u2028\\uffff\\nFORGED=1>"

/* It knows nothing of how the programs escape: of what is not ASCII, only our "é" may appear. */
static const char *assert_harmless(const char *text) {
    for (const char *at = text; *at; at++) {
        if (strncmp(at, "é", 2) == 0)
            at++;
        else if (*at != '\n' && (*at < ' ' || *at > '~'))
            test_fail("byte 0x%02x at offset %td of:\n%s", (uint8_t)*at, at - text, text);
    }
    assert_null(strstr(text, "\nFORGED"));
    return text;
}

/* Gives stdout and stderr together. */
static const char *harmless(struct outcome outcome, int status) {
    assert_status(outcome, status);
    return assert_harmless(test_format("%s%s", outcome.out, outcome.err));
}

static void assert_shows_it(const char *text) {
    assert_contains(text, "<é");
}

/* For a command that succeeds, with and without --json. */
#define both_are_harmless(...)                                \
    ({                                                        \
        struct outcome as_json_ = ctl(__VA_ARGS__, "--json"); \
        harmless(as_json_, 0);                                \
        parse_json(as_json_.out);                             \
        harmless(ctl(__VA_ARGS__), 0);                        \
    })

static void one_rule_says_what_is_printable(void **state) {
    char copy[128];

    assert_true(text_is_printable("Zoë 世界 שלום 👩\u200d🔧 \ufffd"));
    for (const char *at = "\x01" CONTROLS; *at; at++)
        if (!strchr("[2J", *at))
            assert_int_equal(text_printable_span(at, strlen(at)), 0);

    text_copy_printable(copy, sizeof(copy), nasty, strlen(nasty));
    assert_string_equal(copy, "<é\"\\%s?[2J?"
                              "?????????"
                              "?FORGED=1>?"
                              "?");
    assert_shows_it(assert_harmless(text_escape(nasty, (char[256]){0}, 256)));
}

static void no_name_can_hold_it_so_none_reaches_a_path_a_graph_or_a_label(void **state) {
    static const char *const names[] = {NASTY_YAML, "../up", "a\\\"]; b [x=\\\"", "a\\\"} 1",
                                        "a:b"};

    daemon_start(NULL);
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        const char *path =
            i % 2 ? manifest_write("name: \"%s\"\nmembers: {a: {exec: [a]}}", names[i])
                  : manifest_write("name: m\nmembers: {\"%s\": {exec: [a]}}", names[i]);

        assert_contains(harmless(ctl("create", path), 1), "not a valid name");
    }

    /* Nor do the names in a request. */
    cluster_form(SLEEPER("m"));
    test_write_text(test_path("run/history/secret"), "secret\n");
    harmless(ctl("logs", "m", "../secret"), 1);
    harmless(ctl("logs", "..", "secret"), 1);
    assert_shows_it(harmless(ctl("status", nasty), 1));
    assert_shows_it(harmless(ctl("restart", "m", nasty), 1));
    assert_shows_it(harmless(ctl("join", nasty, nasty, "--", "true"), 1));
    assert_shows_it(harmless(ctl("call", "m", nasty, "1"), 1));
    both_are_harmless("events");
    assert_harmless(daemon_output());
}

static void a_reason_is_text_in_every_report(void **state) {
    daemon_start(NULL);
    cluster_form(SLEEPER("m"));
    harmless(ctl("revoke", "m", "--reason", nasty), 0);

    assert_shows_it(both_are_harmless("status", "m"));
    assert_shows_it(both_are_harmless("events"));
    both_are_harmless("list");
    assert_null(strstr(harmless(ctl("graph", "m"), 0), "FORGED"));
    assert_null(strstr(harmless(ctl("metrics"), 0), "FORGED"));
    harmless(ctl("top", "--interval", "100ms"), 0);
    assert_harmless(daemon_output());

    /* The next daemon reads it from its files. */
    daemon_stop(SIGTERM);
    daemon_start(NULL);
    assert_shows_it(both_are_harmless("events"));
}

/* It prints $TEXT, and then bytes that no manifest can hold. */
static char *talker(const char *then) {
    return manifest_write(
        "name: m\nmembers: {a: {env: {TEXT: \"%s\"}, exec: [sh, -c, "
        "'printf \"%%s\\233\\377\\000.\\n\" \"$TEXT\" | tr ''\\n'' _; echo; %s']}}",
        NASTY_YAML, then);
}

static void a_variable_arrives_whole_and_output_is_escaped(void **state) {
    daemon_start(NULL);
    const char *path = talker("echo end; exec sleep 600");

    both_are_harmless("check", path);
    ctl_json("create", "--wait", path);
    daemon_await_output("<é\"\\%s" CONTROLS "_FORGED=1>\x9b\xff", 1);
    assert_shows_it(harmless(ctl("logs", "m", "a"), 0));
    assert_contains(harmless(ctl("logs", "--json", "m", "a"), 0), "FORGED");
    assert_shows_it(harmless(ctl("run", talker("exit 0")), 0));
}

static char *nasty_path(const char *name) {
    return test_format("%s/%s/%s", test_folder(), nasty, name);
}

static char *copy_file(const char *from, char *to) {
    size_t size;
    const char *bytes = test_read_file(from, &size);

    test_write_file(to, bytes, size);
    assert_syscall(chmod(to, 0755));
    return to;
}

static void paths_are_text_for_the_commands_on_files(void **state) {
    const char *manifest = manifest_write("name: m\nmembers: {a: {exec: [\"./%s\"]}}", NASTY_YAML);
    const char *path = copy_file(manifest, nasty_path(NASTY ".yaml"));
    char *const folders[] = {"--state-dir", nasty_path("state"), "--trust-dir", test_path("trust")};

#define FOLDERS folders[0], folders[1], folders[2], folders[3]
    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", nasty_path("run"), 1));
    assert_shows_it(both_are_harmless("sign", "--key", test_path("trust/test.key"), path));
    assert_shows_it(both_are_harmless("verify", "--trust-dir", test_path("trust"), path));
    assert_shows_it(harmless(ctl("plan", FOLDERS, nasty_path("")), 1));

    test_write_text(nasty_path(NASTY_UTF8), "#!/bin/sh\n");
    assert_syscall(chmod(nasty_path(NASTY_UTF8), 0755));
    both_are_harmless("plan", FOLDERS, nasty_path(""));
    both_are_harmless("apply", FOLDERS, nasty_path(""));
    both_are_harmless("refresh", FOLDERS);

    assert_shows_it(harmless(ctl("inspect", nasty_path("absent")), 1));
    harmless(ctl("inspect", path), 1);
    assert_shows_it(harmless(ctl("list"), 1));
    assert_shows_it(harmless(ctl(nasty), 2));
    assert_shows_it(harmless(ctl("list", "--" NASTY), 2));
    assert_shows_it(harmless(test_run(ARGV(test_program("clusterd"), "--" NASTY)), 2));
}

static void paths_are_text_for_the_daemon_and_in_crash_records(void **state) {
    const char *program = copy_file(test_program("culprit"), test_path(NASTY_UTF8));

    daemon_start(&(struct daemon_options){.runtime_dir = test_path(nasty)});
    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", test_path(nasty), 1));
    cluster_create("name: m\nmembers: {w: {exec: [sh, -c, 'echo hello; exec sleep 600']}, a: "
                   "{exec: [\"%s/%s\", touch_null], " ONCE "}}",
                   test_folder(), NASTY_YAML);
    await_crash("m", 1);

    const char *crashes = both_are_harmless("crashes", "m");
    if (feature_is_in_use("bpf"))
        assert_shows_it(crashes);
    both_are_harmless("events");
    both_are_harmless("doctor");
    wait_until(strstr(harmless(ctl("logs", "m", "w"), 0), "hello"));

    assert_syscall(unlink(program));
    assert_shows_it(harmless(
        ctl("create", manifest_write("name: n\nmembers: {a: {exec: [\"/%s\"]}}", NASTY_YAML)), 1));
    assert_harmless(daemon_stop(SIGTERM).err);
}

enum {
    METHOD_REPLY = 1,
    METHOD_FAIL,
    METHOD_LEAVE,
};

static int misbehave(cluster_request *request, void *userdata) {
    uint8_t reply[128];
    cluster_writer writer = cluster_writer_make(reply, sizeof(reply));
    size_t size;

    cluster_writer_string(&writer, NASTY_UTF8);
    assert_ok(cluster_writer_finish(&writer, &size));
    if (cluster_request_method(request) == METHOD_REPLY)
        return cluster_request_reply(request, reply, size);
    if (cluster_request_method(request) == METHOD_FAIL)
        return cluster_request_fail(request, -EREMOTEIO, reply, size);

    cluster_peer_close(cluster_request_peer(request), nasty);
    return 0;
}

static struct outcome call(cluster_loop *loop, int method, const char *option) {
    struct child *child = child_start(
        ARGV(test_program("clusterctl"), "call", "m", "a", test_format("%d", method), option));

    serve_until(loop, child_has_exited(child));
    return child_wait(child);
}

static void a_peers_replies_errors_and_goodbyes_are_text(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {a: {%s}}", OURSELVES);
    cluster_loop *loop = membership_loop();

    for (int method = METHOD_REPLY; method <= METHOD_LEAVE; method++)
        assert_ok(cluster_loop_add_method(loop, (uint64_t)method, misbehave, NULL));
    membership_join(loop, "m", "a");

    assert_shows_it(harmless(call(loop, METHOD_REPLY, NULL), 0));
    json_t *values = field(parse_json(harmless(call(loop, METHOD_REPLY, "--json"), 0)), "values");
    assert_string_equal(json_string_value(json_array_get(values, 0)), NASTY_UTF8);
    harmless(call(loop, METHOD_FAIL, NULL), 1);
    assert_shows_it(harmless(call(loop, METHOD_LEAVE, NULL), 1));
}

/* D-Bus carries only UTF-8, so one string that it refuses would fail the call for everybody. */
static void d_bus_gets_strings_that_it_can_carry(void **state) {
    sd_bus_error error = SD_BUS_ERROR_NULL;
    CLEANUP(freep) char *reason = NULL;

    bus_start_with_daemon();
    sd_bus *bus = bus_connect();
    cluster_form(SLEEPER("m"));
    ctl_json("revoke", "m", "--reason", nasty);

    assert_true(sd_bus_get_property_string(bus, NAME, ROOT "/cluster/m", CLUSTER, "Reason", NULL,
                                           &reason) >= 0);
    assert_shows_it(assert_harmless(reason));
    assert_contains(succeeds(CALL("Status", "s", "m")), "FORGED");

    assert_true(sd_bus_call_method(bus, NAME, ROOT, MANAGER, "Status", &error, NULL, "s",
                                   "<é\x1b[2J\nFORGED") < 0);
    const char *message = test_format("%s", error.message);
    sd_bus_error_free(&error);
    assert_shows_it(assert_harmless(message));
}

static void stderr_to_mock_journal(void) {
    int fd = assert_ok(socket_connect(test_path("stdout"), SOCK_STREAM, test_deadline()));
    struct stat status;

    assert_syscall(dup2(fd, STDERR_FILENO));
    assert_syscall(fstat(fd, &status));
    setenv("JOURNAL_STREAM",
           test_format("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino), 1);
}

static void a_reason_cannot_add_a_field_to_the_journal(void **state) {
    struct sockaddr_un address = {AF_UNIX};
    int streams = assert_ok(socket_listen(test_path("stdout"), SOCK_STREAM, 0600));
    int entries = assert_syscall(socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    char entry[16 * KIB] = "";

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", test_path("socket"));
    assert_syscall(bind(entries, (struct sockaddr *)&address, sizeof(address)));
    struct child *daemon =
        daemon_launch(&(struct daemon_options){.prepare = stderr_to_mock_journal});
    wait_until(ctl("list").status == 0);
    cluster_form(SLEEPER("m"));
    ctl_json("revoke", "m", "--reason", nasty);

    while (!strstr(entry, "\nCLUSTER_KIND=revoke\n")) {
        ssize_t size;

        wait_until((size = read(entries, entry, sizeof(entry) - 1)) > 0);
        entry[size] = '\0';
        assert_harmless(entry);
    }
    assert_contains(entry, "\nCLUSTER_REASON=<é");

    close(entries);
    child_signal(daemon, SIGTERM);
    assert_status(child_wait(daemon), 0);
    close(streams);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(one_rule_says_what_is_printable),
        TEST(no_name_can_hold_it_so_none_reaches_a_path_a_graph_or_a_label),
        TEST(a_reason_is_text_in_every_report),
        TEST(a_variable_arrives_whole_and_output_is_escaped),
        TEST(paths_are_text_for_the_commands_on_files),
        TEST(paths_are_text_for_the_daemon_and_in_crash_records),
        TEST(a_peers_replies_errors_and_goodbyes_are_text),
        TEST(d_bus_gets_strings_that_it_can_carry),
        TEST(a_reason_cannot_add_a_field_to_the_journal),
    };

    return RUN_TESTS(tests);
}
