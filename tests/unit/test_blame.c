/* Whom a refused proof points to. */
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "registry/proof.h"
#include "support/test.h"

static int exit_at_once(void *unused) {
    return 0;
}

static void a_process_that_is_exiting_does_not_count_as_hiding(void **state) {
    pid_t exiting = child_pid(child_fork(exit_at_once, NULL));
    int segment = assert_syscall(memfd_create("blame", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    struct proof proof = {.segment = segment, .suspects = {exiting, getpid()}};
    siginfo_t exit;

    assert_syscall(waitid(P_PID, (id_t)exiting, &exit, WEXITED | WNOWAIT));
    assert_syscall(ftruncate(segment, 1));
    void *mapping = mmap(NULL, 1, PROT_WRITE, MAP_SHARED, segment, 0);
    proof_run(&proof.job);
    munmap(mapping, 1);
    close(segment);

    assert_int_equal(proof.result, PROOF_REFUSED);
    assert_int_equal(proof.mappings[0], PROOF_UNMAPPED);
    assert_int_equal(proof.mappings[1], PROOF_MAPPED);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_process_that_is_exiting_does_not_count_as_hiding),
    };

    return RUN_TESTS(tests);
}
