/* Past each stated limit comes a refusal that names it, in little time and little memory. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "integration/raw_member.h"
#include "integration/state_fixture.h"

#define MEMORY_CAP_MIB 256
#define CPU_CAP_S      10

#define REQUEST_BURST 2000
#define PIPELINE      32

#define YAML test_path("large.yaml")

#ifndef __has_feature
#define __has_feature(feature) 0
#endif

/* ASan reserves terabytes of address space, so there the cap is on what is resident. */
static char *caps(void) {
    const char *memory = __has_feature(address_sanitizer)
                             ? "export ASAN_OPTIONS=quarantine_size_mb=1:hard_rss_limit_mb="
                             : "ulimit -v ";
    int unit = __has_feature(address_sanitizer) ? 1 : 1024;

    return test_format("%s%d && ulimit -t %d && exec \"$@\"", memory, MEMORY_CAP_MIB * unit,
                       CPU_CAP_S);
}

#define capped(...) \
    test_run(ARGV("sh", "-c", caps(), "sh", test_program("clusterctl"), __VA_ARGS__))

#define assert_refused(message, ...) \
    assert_contains(assert_status(capped(__VA_ARGS__), 1).err, message)

static const char *write_repeated(const char *path, const char *head, const char *format,
                                  int count) {
    FILE *file = fopen(path, "we");

    assert_non_null(file);
    fputs(head, file);
    for (int i = 1; i <= count; i++) {
        /* '#' is the number of this repetition, and '@' that of the one before. */
        for (const char *c = format; *c; c++)
            if (*c == '#' || *c == '@')
                fprintf(file, "%d", i - (*c == '@'));
            else
                fputc(*c, file);
    }
    assert_syscall(fclose(file));
    return path;
}

static void assert_check_refuses(const char *message, const char *head, const char *format,
                                 int count) {
    assert_refused(message, "check", write_repeated(YAML, head, format, count));
}

static void endless_files_are_cut_off(void **state) {
    state_prepare();
    const char *signed_file = deploy_sleeper("a", 0);
    const char *signature = test_format("%s.minisig", signed_file);

    assert_refused("limit of 4194304 bytes", "check", "/dev/zero");
    assert_refused("limit of 4096 bytes", "sign", "--key", "/dev/zero", signed_file);

    assert_syscall(truncate(signature, GIB));
    assert_refused("limit of 16384 bytes", "create", signed_file);
    assert_syscall(truncate(signed_file, GIB));
    assert_refused("limit of 4194304 bytes", "plan", STATE_DIR, DEPLOY);
}

static void nesting_and_aliases_are_refused_before_they_are_built(void **state) {
    assert_check_refuses("limit of 32 levels", "", "[", 1000000);
    assert_check_refuses("aliases expanded", "x-0: &a0 [a]\n", "x-#: &a# [*a@, *a@, *a@]\n", 60);
    assert_check_refuses("aliases expanded", "x-0: &a0 {a: b}\n", "x-#: &a# {<<: [*a@, *a@]}\n",
                         60);
    assert_check_refuses("aliases expanded", test_format("x-a: &a %0100000d\nx-b:\n", 0), "- *a\n",
                         1000);
}

/* Each of these has, or had, a way of reading it that takes quadratic time or a gigabyte. */
static void many_small_things_cost_no_more_than_their_size(void **state) {
    assert_check_refuses("large.yaml:65:1: more than 64 %TAG", "", "%TAG !t#! t\n", 100000);
    assert_check_refuses("'version' is missing", "", "x-#: &a# b\n", 50000);

    /* JSON with a surrogate pair is also given to jansson, but not if it is too bulky anyway. */
    FILE *file = fopen(write_repeated(YAML, "[\"\\ud83e\\udd80\",", "{},", 1390000), "ae");
    assert_true(file && fputs("{}]", file) >= 0 && fclose(file) == 0);
    assert_refused("large.yaml:1:", "check", YAML);
}

static void long_names_are_refused_and_shown_in_part(void **state) {
    const char *name = test_format("%0100000d", 0);

    daemon_start(NULL);
    assert_check_refuses("000...' is not a valid name", test_format("name: %s", name), "", 0);
    assert_refused("more than 63 bytes", "status", name);
    assert_refused("more than 63 bytes", "logs", "m", name);

    /* A revoke must go through, so its reason is cut instead. */
    cluster_create("name: m\nmembers: {w: " SLEEPER "}");
    assert_status(capped("revoke", "m", "--reason", name), 0);
    assert_in_range(strlen(text_at(ctl_json("status", "m"), "reason")), 100, 1023);
}

static void a_swollen_state_is_refused_unparsed_and_can_be_restored(void **state) {
    const char *path = test_path("state/state.json");

    state_prepare();
    deploy_sleeper("a", 0);
    apply();

    write_repeated(path, "[", "{},{},{},{},", 400000);
    assert_refused("limit of 1000000 values", "plan", STATE_DIR, DEPLOY);
    write_repeated(path, "", "[", 33);
    assert_refused("32 levels", "plan", STATE_DIR, DEPLOY);
    assert_syscall(truncate(path, GIB));
    assert_refused("at most 32 MiB", "plan", STATE_DIR, DEPLOY);

    assert_status(capped("refresh", STATE_DIR), 0);
    assert_int_equal(assert_state_is_whole(), 1);
}

static void add_links(const char *target, const char *suffix, int count) {
    for (int i = 0; i < count; i++)
        assert_syscall(link(target, test_format("%s/%d%s", DEPLOY, i, suffix)));
}

static void a_folder_may_hold_any_number_of_files_but_not_of_documents(void **state) {
    state_prepare();
    const char *document = deploy_sleeper("a", 0);

    add_links(document, ".txt", 5000);
    assert_status(capped("plan", STATE_DIR, DEPLOY), 0);

    add_links(document, ".yaml", 2047);
    assert_refused("0.yaml is not signed", "plan", STATE_DIR, DEPLOY);
    add_links(document, ".yml", 1);
    assert_refused("limit of 2048", "apply", STATE_DIR, DEPLOY);
}

/* The cheapest there is: it only asks for what does not exist. */
static const struct control_message request = {CONTROL_REQUEST, 1, .request = {"status", "absent"}};

/* Asks `count` times without waiting, and returns how many were refused for their rate. */
static int ask(int socket, const struct control_message *message, int count) {
    struct control_message answer;
    int refused = 0;

    for (int i = 0; i < count; i++)
        raw_send(socket, message);
    for (int i = 0; i < count; i++) {
        assert_ok(control_next(socket, test_deadline(), &answer));
        assert_int_equal(answer.type, CONTROL_FAILURE);
        if (answer.failure.error == -EDQUOT) {
            assert_contains(answer.failure.text, "500 a second");
            refused++;
        }
    }
    return refused;
}

/* Returns how many were served before the first refusal. */
static int flood(int socket, const struct control_message *message) {
    uint64_t deadline = test_deadline();

    for (int served = 0;; served += PIPELINE) {
        int refused = ask(socket, message, PIPELINE);

        if (refused > 0)
            return served + PIPELINE - refused;
        assert_false(test_has_passed(deadline));
    }
}

static void a_member_that_floods_is_slowed_and_an_operator_is_not(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {principal: {uid: %u}, caps: [read]}}", geteuid());
    int operator_socket = raw_connect(NULL);
    int member_socket = raw_join("m", "a").socket;

    assert_true(flood(member_socket, &request) >= REQUEST_BURST);
    wait_until(ask(member_socket, &request, 1) == 0);

    for (int served = 0; served < 2 * REQUEST_BURST; served += PIPELINE)
        assert_int_equal(ask(operator_socket, &request, PIPELINE), 0);
}

/* The limits on channels bound only how many there are at a time. */
static void asking_for_channels_counts_toward_a_members_rate(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {principal: {uid: %u}}}", geteuid());

    assert_true(flood(raw_join("m", "a").socket, &(struct control_message){CONTROL_OPEN, 1}) >=
                REQUEST_BURST);
}

/* With a burst for each connection, these would be served for ever. */
static int flood_from_new_connections(void *unused) {
    uint64_t deadline = test_deadline();

    become_user(TEST_UID);
    for (int refused = 0; refused == 0;) {
        int socket = assert_ok(control_connect(NULL, deadline, NULL));

        for (int i = 0; i < REQUEST_BURST / PIPELINE / 4; i++)
            refused += ask(socket, &request, PIPELINE);
        close(socket);
        assert_false(test_has_passed(deadline));
    }
    return 0;
}

static void run_as_a_reader(int (*function)(void *)) {
    skip_unless_root("connect as another user");
    const char *policy = manifest_write(
        "name: p\napplies_to: daemon\nrules: [{users: [%d], allow: [read]}]", TEST_UID);

    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", policy)});
    shared_program("clusterctl");
    assert_status(child_wait(child_fork(function, NULL)), 0);
    ctl_json("list");
}

static void a_users_connections_share_one_rate(void **state) {
    run_as_a_reader(flood_from_new_connections);
}

/* The rate may allow one more by the time that the join is read. */
static int join_after_a_flood(void *unused) {
    struct control_message join = raw_join_message("absent", "a"), answer;
    uint64_t deadline = test_deadline();

    become_user(TEST_UID);
    do {
        int socket = assert_ok(control_connect(NULL, deadline, NULL));

        flood(socket, &request);
        raw_send(socket, &join);
        assert_ok(control_next(socket, deadline, &answer));
        assert_int_equal(answer.type, CONTROL_FAILURE);
        close(socket);
    } while (!strstr(answer.failure.text, "500 a second"));
    return 0;
}

static void joins_count_toward_a_users_rate(void **state) {
    run_as_a_reader(join_after_a_flood);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(endless_files_are_cut_off),
        TEST(nesting_and_aliases_are_refused_before_they_are_built),
        TEST(many_small_things_cost_no_more_than_their_size),
        TEST(long_names_are_refused_and_shown_in_part),
        TEST(a_swollen_state_is_refused_unparsed_and_can_be_restored),
        TEST(a_folder_may_hold_any_number_of_files_but_not_of_documents),
        TEST(a_member_that_floods_is_slowed_and_an_operator_is_not),
        TEST(asking_for_channels_counts_toward_a_members_rate),
        TEST(a_users_connections_share_one_rate),
        TEST(joins_count_toward_a_users_rate),
    };

    return RUN_TESTS(tests);
}
