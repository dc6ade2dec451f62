/* The demo: the main job from a key to a revoke. */
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macros.h"
#include "support/daemon.h"

#define SHA256_OF_NOTHING "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define SHA256_OF_ABC     "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"

static char *build_root(void) {
    char *program = test_program("hasher-host");

    *strstr(program, "/examples/hasher-host") = '\0';
    return program;
}

/* Whatever the demo leaves running becomes our child, and whatever it writes lies in "tmp". */
static char *prepare(void) {
    assert_syscall(prctl(PR_SET_CHILD_SUBREAPER, 1));
    assert_syscall(mkdir(test_path("tmp"), 0700));
    assert_syscall(chmod(test_path("tmp"), 0777));
    return test_format("TMPDIR=%s", test_path("tmp"));
}

static void assert_did_the_job(struct outcome outcome) {
    assert_status(outcome, 0);
    assert_contains(outcome.out, "disconnected from hasher: it died; starting over");
    assert_contains(outcome.out, "digests are equal");
    assert_contains(outcome.out, "call latency: ");
    assert_contains(outcome.out, "Proven");

    assert_syscall(rmdir(test_path("tmp")));
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
}

static void it_hashes_the_projects_own_files(void **state) {
    struct outcome outcome =
        test_run(ARGV("env", prepare(), test_source_path("examples/hasher/demo"), build_root()));

    assert_did_the_job(outcome);
    assert_contains(outcome.out, "README.md\n");
}

static void it_hashes_files_of_any_size_and_name(void **state) {
    char *odd = test_path("-a 'b'\\\n$(c)");

    test_write_text(odd, "abc");
    test_write_text(test_path("empty"), "");
    test_write_file(test_path("large"), memset(test_alloc(9 * MIB), 7, 9 * MIB), 9 * MIB);

    struct outcome outcome =
        test_run(ARGV("env", prepare(), test_source_path("examples/hasher/demo"), build_root(), odd,
                      test_path("empty"), test_path("large")));
    assert_did_the_job(outcome);
    assert_contains(outcome.out, SHA256_OF_ABC);
    assert_contains(outcome.out, SHA256_OF_NOTHING);
}

static void it_refuses_what_it_cannot_read(void **state) {
    struct outcome outcome =
        test_run(ARGV(test_source_path("examples/hasher/demo"), build_root(), test_path("absent")));

    assert_contains(assert_status(outcome, 1).err, "absent is not a readable file");
}

static void it_needs_no_root(void **state) {
    const char *script =
        "cd \"$1\" && cp --parents -P daemon/clusterd tools/clusterctl/clusterctl "
        "examples/hasher-host examples/hasher-plugin lib/libcluster.so.? "
        "lib/libcluster.so.?.?.? \"$3\" && cd \"$2\" && "
        "cp --parents hasher/demo private-daemon.sh \"$3\" && chmod -R a+rX \"$3\"";
    char *copy = test_path("copy");

    skip_unless_root("becoming another user");
    assert_syscall(mkdir(copy, 0755));
    assert_syscall(chmod(test_folder(), 0755));
    assert_status(
        test_run(ARGV("sh", "-c", script, "sh", build_root(), test_source_path("examples"), copy)),
        0);

    char *demo = test_path("copy/hasher/demo");
    assert_did_the_job(
        child_wait(child_start_as(TEST_UID, ARGV("env", prepare(), demo, copy, demo))));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(it_hashes_the_projects_own_files),
        TEST(it_hashes_files_of_any_size_and_name),
        TEST(it_refuses_what_it_cannot_read),
        TEST(it_needs_no_root),
    };

    return RUN_TESTS(tests);
}
