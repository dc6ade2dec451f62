/* The ledger example: a bank in a sandbox that is killed a hundred times under load. */
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "grain_fixture.h"
#include "machine.h"

static uint64_t number_after(const char *text, const char *label) {
    assert_contains(text, label);
    return strtoull(strstr(text, label) + strlen(label), NULL, 10);
}

/* From the disk, without the example's code. A balance is the start of an account's state. */
static uint64_t sum_stored_balances(void) {
    cluster_grain_spec spec = *PAGE();
    uint64_t total = 0, balance;

    spec.name = "account";
    shelf_open(NULL, &spec);
    for (int i = 0; i < 64; i++) {
        memcpy(&balance, page_read(cluster_grain_named(test_format("accounts/%d", i))),
               sizeof(balance));
        total += balance;
    }
    return total;
}

static char *build_folder(void) {
    char *build = test_program("ledger-bank");

    *strstr(build, "/examples/ledger-bank") = '\0';
    return build;
}

/* A sanitizer reads /proc, and its check for leaks forks. */
static const char *sandbox_if_possible(void) {
    if (feature_is_in_use("seccomp") && feature_is_in_use("landlock"))
        return test_format("sandbox: {read: [/usr, /proc, '%s'], write: ['%s']}", build_folder(),
                           test_path("store"));
    print_message("this machine has no sandbox, so the bank runs without\n");
    return "";
}

static void no_deposit_is_lost_or_applied_twice(void **state) {
    assert_syscall(mkdir(test_path("store"), 0700));
    daemon_start(NULL);
    cluster_create("name: ledger\n"
                   "members:\n"
                   "  teller: {principal: {uid: %u}, required: false}\n"
                   "  bank:\n"
                   "    exec: ['%s', '%s']\n"
                   "    env: {ASAN_OPTIONS: detect_leaks=0}\n"
                   "    %s\n"
                   "    restart: {max_restarts: 1000, backoff_base: 1ms, backoff_max: 1ms}\n"
                   "channels: [{host: teller, guest: bank}]\n",
                   geteuid(), test_program("ledger-bank"), test_path("store"),
                   sandbox_if_possible());

    struct child *teller = child_start(ARGV(test_program("clusterctl"), "join", "ledger", "teller",
                                            "--", test_program("ledger-teller"), "100"));

    /* A hundred restarts take longer than one wait may, on a slow machine. */
    for (int kills = 0; kills < 100; kills += 10)
        child_wait_line(teller, "so far");
    const char *report = assert_status(child_wait(teller), 0).out;

    assert_int_equal(number_at(member_status("ledger", "bank"), "restarts"), 100);
    assert_true(number_after(report, "times during ") > 100 * 256);
    assert_true(number_after(report, "sent again: ") > 100);
    assert_true(number_after(report, "applied already: ") >= 100);

    ctl_json("revoke", "ledger");
    assert_status(daemon_stop(SIGTERM), 0);
    assert_int_equal(sum_stored_balances(), number_after(report, "in total: "));
    print_message("%s", report);
}

static void the_demo_runs(void **state) {
    char *build = build_folder();
    struct outcome outcome = test_run(ARGV("env", test_format("TMPDIR=%s", test_folder()),
                                           test_source_path("examples/ledger/demo"), build, "2"));
    assert_contains(assert_status(outcome, 0).out, "hold exactly what was acknowledged");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(no_deposit_is_lost_or_applied_twice),
        TEST(the_demo_runs),
    };

    return RUN_TESTS(tests);
}
