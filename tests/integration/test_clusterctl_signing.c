/* keygen, sign and verify as a user runs them, and against the real minisign. */
#include <fcntl.h>
#include <jansson.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "support/test.h"

#define CLUSTERCTL(...) test_run(ARGV(test_program("clusterctl"), __VA_ARGS__))
#define MINISIGN(...)   test_run(ARGV("minisign", __VA_ARGS__))

/* Runs a program with one line on its standard input. */
#define WITH_INPUT(line, ...) test_run(ARGV("sh", "-c", "echo \"$0\" | \"$@\"", line, __VA_ARGS__))

static void leave_folder(void *unused) {
    assert_syscall(chdir("/"));
}

static void enter_folder(void) {
    assert_syscall(chdir(test_folder()));
    test_defer(leave_folder, NULL);
    test_write_text(test_path("m.yaml"), "version: 1\n");
}

static void need_minisign(void) {
    if (test_run(ARGV("sh", "-c", "command -v minisign")).status != 0)
        test_skip("minisign is not installed");
}

static char *json_field(struct outcome outcome, const char *key) {
    json_t *json = json_loads(assert_status(outcome, 0).out, 0, NULL);
    char *text = test_format("%s", json_string_value(json_object_get(json, key)) ?: "");

    json_decref(json);
    assert_true(text[0]);
    return text;
}

static const char *refusal_by_verify(const char *directory) {
    struct outcome outcome =
        assert_status(CLUSTERCTL("verify", "--trust-dir", directory, "m.yaml"), 1);

    assert_string_equal(outcome.out, "");
    return outcome.err;
}

static void a_new_key_signs_what_its_public_half_verifies(void **state) {
    struct stat status;

    enter_folder();
    struct outcome made = CLUSTERCTL("keygen", "--json", "k");
    const char *id = json_field(made, "key_id");
    assert_contains(test_read_file("k.pub", NULL), json_field(made, "public_key"));
    assert_syscall(stat("k.key", &status));
    assert_int_equal(status.st_mode & 0777, 0600);

    assert_string_equal(json_field(CLUSTERCTL("sign", "m.yaml", "--key=k.key", "--json"), "key_id"),
                        id);

    struct outcome verified = CLUSTERCTL("verify", "--json", "--trust-dir", ".", "m.yaml");
    assert_string_equal(json_field(verified, "key_id"), id);
    assert_string_equal(json_field(verified, "public_key_file"), "./k.pub");
    assert_contains(json_field(verified, "trusted_comment"), "\tfile:m.yaml");
}

static void keygen_leaves_both_files_alone_if_either_exists(void **state) {
    enter_folder();
    test_write_text(test_path("k.pub"), "precious");

    assert_contains(assert_status(CLUSTERCTL("keygen", "k"), 1).err, "k.pub already exists");
    assert_string_equal(test_read_file("k.pub", NULL), "precious");
    assert_false(test_exists("k.key"));
}

static void each_refusal_names_its_cause_and_its_remedy(void **state) {
    enter_folder();
    assert_syscall(mkdir("trust", 0700));
    assert_status(CLUSTERCTL("keygen", "trust/good"), 0);
    assert_status(CLUSTERCTL("keygen", "other"), 0);
    assert_contains(refusal_by_verify("trust"), "not signed");
    assert_contains(refusal_by_verify("trust"), "clusterctl sign");

    assert_status(CLUSTERCTL("sign", "--key", "other.key", "m.yaml"), 0);
    assert_contains(refusal_by_verify("trust"), "not trusted: trust holds only other keys; copy");
    assert_contains(refusal_by_verify("absent"), "trust folder absent: No such file");

    assert_status(CLUSTERCTL("sign", "--key", "trust/good.key", "m.yaml"), 0);
    test_write_text(test_path("m.yaml"), "version: 2\n");
    assert_contains(refusal_by_verify("trust"), "changed after it was signed; restore it");
}

static void a_file_name_cannot_break_the_signature_or_the_output(void **state) {
    const char *name = "-a\nb\x1b[2J\xff";

    enter_folder();
    test_write_text(test_path(name), "");
    assert_status(CLUSTERCTL("keygen", "k"), 0);

    struct outcome outcome = assert_status(CLUSTERCTL("sign", "--key", "k.key", "--", name), 0);
    assert_contains(outcome.out, "Signed -a\\x0ab\\x1b[2J\\xff with");
    json_field(CLUSTERCTL("verify", "--json", "--trust-dir", ".", "--", name), "file");
}

/* Each tool signs with k.key, and the other verifies. */
static void sign_both_ways(void) {
    assert_status(CLUSTERCTL("sign", "--key", "k.key", "m.yaml"), 0);
    assert_status(MINISIGN("-V", "-H", "-p", "k.pub", "-m", "m.yaml"), 0);

    assert_status(MINISIGN("-S", "-s", "k.key", "-m", "m.yaml", "-t", "prehashed"), 0);
    assert_contains(assert_status(CLUSTERCTL("verify", "--trust-dir", ".", "m.yaml"), 0).out,
                    "Trusted comment: prehashed");

    assert_status(MINISIGN("-S", "-l", "-s", "k.key", "-m", "m.yaml", "-t", "legacy"), 0);
    assert_contains(assert_status(CLUSTERCTL("verify", "--trust-dir", ".", "m.yaml"), 0).out,
                    "Trusted comment: legacy");

    test_write_text(test_path("m.yaml"), "version: 2\n");
    assert_contains(refusal_by_verify("."), "changed after it was signed");
}

static void our_keys_work_with_minisign(void **state) {
    need_minisign();
    enter_folder();
    assert_status(CLUSTERCTL("keygen", "k"), 0);
    sign_both_ways();
}

static void minisigns_keys_work_with_us(void **state) {
    need_minisign();
    enter_folder();
    assert_status(MINISIGN("-G", "-W", "-p", "k.pub", "-s", "k.key"), 0);
    sign_both_ways();
}

/* keygen with a terminal for its input. */
struct dialogue {
    int terminal;
    struct child *child;
};

static void close_terminal(void *dialogue) {
    close(((struct dialogue *)dialogue)->terminal);
}

static struct dialogue *start_keygen_on_a_terminal(void) {
    struct dialogue *dialogue = test_alloc(sizeof(*dialogue));

    dialogue->terminal = assert_syscall(posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC));
    test_defer(close_terminal, dialogue);
    assert_syscall(unlockpt(dialogue->terminal));
    dialogue->child = child_start(ARGV("sh", "-c", "exec \"$0\" keygen k <\"$1\"",
                                       test_program("clusterctl"), ptsname(dialogue->terminal)));
    return dialogue;
}

static bool echoes(const struct dialogue *dialogue) {
    struct termios settings;

    assert_syscall(tcgetattr(dialogue->terminal, &settings));
    return settings.c_lflag & ECHO;
}

static void answer(const struct dialogue *dialogue, const char *prompt, const char *text) {
    wait_until(strstr(child_stderr(dialogue->child), prompt));
    assert_false(echoes(dialogue));
    assert_syscall(write(dialogue->terminal, text, strlen(text)));
}

static void passwords_that_differ_make_no_key(void **state) {
    enter_folder();
    struct dialogue *dialogue = start_keygen_on_a_terminal();

    answer(dialogue, "(empty for none)", "one\n");
    answer(dialogue, "(again)", "two\n");
    assert_contains(assert_status(child_wait(dialogue->child), 1).err, "differ");
    assert_false(test_exists("k.key"));
    assert_true(echoes(dialogue));
}

static void an_interrupted_prompt_gives_the_echo_back(void **state) {
    enter_folder();
    struct dialogue *dialogue = start_keygen_on_a_terminal();

    answer(dialogue, "(empty for none)", "");
    child_signal(dialogue->child, SIGINT);
    assert_status(child_wait(dialogue->child), 128 + SIGINT);
    assert_true(echoes(dialogue));
}

/* minisign opening the key shows that we encrypt as it does, and so that we decrypt as it does. */
static void a_key_with_a_password_opens_in_both_tools(void **state) {
    if (TEST_HAS_ASAN)
        test_skip("its gigabyte of scrypt runs in the plain build alone");
    need_minisign();
    enter_folder();
    struct dialogue *dialogue = start_keygen_on_a_terminal();

    answer(dialogue, "(empty for none)", "sésame\n");
    answer(dialogue, "(again)", "sésame\n");
    assert_status(child_wait(dialogue->child), 0);
    assert_contains(assert_status(CLUSTERCTL("sign", "--key", "k.key", "m.yaml"), 1).err,
                    "no password was given");

    assert_status(WITH_INPUT("sésame", "minisign", "-S", "-s", "k.key", "-m", "m.yaml"), 0);
    assert_status(CLUSTERCTL("verify", "--trust-dir", ".", "m.yaml"), 0);
    assert_status(
        WITH_INPUT("sésame", test_program("clusterctl"), "sign", "--key", "k.key", "m.yaml"), 0);
    assert_status(MINISIGN("-V", "-p", "k.pub", "-m", "m.yaml"), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_new_key_signs_what_its_public_half_verifies),
        TEST(keygen_leaves_both_files_alone_if_either_exists),
        TEST(each_refusal_names_its_cause_and_its_remedy),
        TEST(a_file_name_cannot_break_the_signature_or_the_output),
        TEST(our_keys_work_with_minisign),
        TEST(minisigns_keys_work_with_us),
        TEST(passwords_that_differ_make_no_key),
        TEST(an_interrupted_prompt_gives_the_echo_back),
        TEST(a_key_with_a_password_opens_in_both_tools),
    };

    return RUN_TESTS(tests);
}
