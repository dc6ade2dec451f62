/* One writer for each grain, among processes that share a store, fork and are killed. */
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "grain_fixture.h"

/* Its own child has all of its descriptors, and outlives it until the test closes this pipe. */
static int lifeline[2];

static int hold_and_fork(void *unused) {
    char byte;

    close(lifeline[1]);
    open_anew(NULL);
    assert_string_equal(page_append(ID(1), "theirs"), "theirs");
    assert_string_equal(page_read(ID(2)), "EBUSY");
    if (assert_syscall(fork()) == 0)
        _exit(read(lifeline[0], &byte, 1) < 0);
    report_and_stay();
}

static void close_lifeline(void *unused) {
    close(lifeline[0]);
    close(lifeline[1]);
}

static void a_grain_has_one_writer_until_that_is_killed(void **state) {
    assert_syscall(pipe(lifeline));
    test_defer(close_lifeline, NULL);
    shelf_open(NULL, PAGE());
    page_append(ID(2), "ours");

    struct child *holder = start_until_ready(hold_and_fork);
    assert_string_equal(page_read(ID(1)), "EBUSY");
    assert_contains(cluster_strerror(-EBUSY), "another process");
    assert_string_equal(page_append(ID(3), "free"), "free");

    kill_and_reap(holder);
    assert_string_equal(page_append(ID(1), "+ours"), "theirs+ours");
}

static int expect_reading(void *expected) {
    cluster_actor_ref ref;

    assert_error(cluster_grain_find(shelf.pages, ID(1), &ref), -ECHILD);
    cluster_store_free(shelf.store);
    open_anew(NULL);
    assert_string_equal(page_read(cluster_grain_named("one")), expected);
    stage_close();
    return 0;
}

static void a_claim_ends_with_its_activation_and_not_with_a_fork(void **state) {
    cluster_actor_ref ref;
    cluster_store *again;

    shelf_open(NULL, PAGE());
    assert_ok(cluster_grain_bind(shelf.pages, "one", ID(1)));
    page_append(ID(1), "ours");
    assert_error(
        cluster_store_open(stage.scheduler, STORE_OPTIONS(.path = test_path("./store/")), &again),
        -EBUSY);
    for (int i = 0; i < 2; i++)
        assert_status(child_wait(child_fork(expect_reading, "EBUSY")), 0);

    assert_ok(cluster_grain_find(shelf.pages, ID(1), &ref));
    assert_ok(cluster_supervisor_stop(cluster_store_supervisor(shelf.store, shelf.pages), ref,
                                      CLUSTER_STOP_NORMAL));
    settle();
    assert_status(child_wait(child_fork(expect_reading, "ours")), 0);
}

#define MANY 65536 /* the default of max_active */

static int expect_all_busy(void *unused) {
    cluster_actor_ref ref;

    open_anew(NULL);
    for (uint64_t id = 0; id < MANY; id += 7)
        assert_error(cluster_grain_find(shelf.pages, ID(id), &ref), -EBUSY);
    assert_ok(cluster_grain_find(shelf.pages, ID(MANY), &ref));
    stage_close();
    return 0;
}

static size_t count_locks(void) {
    size_t count = 0;

    for (int fd = 0; fd < 100; fd++) {
        const char *path = test_format("/proc/self/fdinfo/%d", fd);
        FILE *info = fopen(path, "re");
        char line[256];

        while (info && fgets(line, sizeof(line), info))
            count += strstr(line, "POSIX") != NULL;
        if (info)
            fclose(info);
    }
    return count;
}

/* The kernel searches locks one by one, so one for each grain would make activation quadratic. */
static void active_grains_cost_no_descriptors_and_no_locks(void **state) {
    shelf_open(NULL, PAGE());
    size_t descriptors = test_count_descriptors(0), locks = count_locks();

    for (uint64_t id = 0; id < MANY; id++)
        assert_ok(cluster_grain_tell(shelf.pages, ID(id), PAGE_APPEND, "a", 1));
    settle();
    assert_int_equal(shelf_status().active, MANY);
    assert_int_equal(shelf_status().records, MANY);
    assert_in_range(shelf_status().commits, 16, 100);
    assert_int_equal(test_count_descriptors(0), descriptors);
    assert_in_range(count_locks(), 1, locks);
    assert_status(child_wait(child_fork(expect_all_busy, NULL)), 0);
}

/* Each tries until it has added its letter 40 times, and lets go of the grain after each. */
static int contend(void *letter) {
    cluster_actor_ref ref;

    open_anew(NULL);
    for (int added = 0; added < 40;) {
        int r = cluster_grain_find(shelf.pages, ID(1), &ref);
        if (r == -EBUSY) {
            sched_yield();
            continue;
        }
        assert_ok(r);
        assert_contains(page_append(ID(1), letter), letter);
        added++;
        assert_ok(cluster_supervisor_stop(cluster_store_supervisor(shelf.store, shelf.pages), ref,
                                          CLUSTER_STOP_NORMAL));
        settle();
    }
    stage_close();
    return 0;
}

static void processes_that_contend_for_a_new_store_lose_no_update(void **state) {
    test_folder();
    struct child *children[] = {child_fork(contend, "a"), child_fork(contend, "b"),
                                child_fork(contend, "c")};

    for (size_t i = 0; i < ARRAY_SIZE(children); i++)
        assert_status(child_wait(children[i]), 0);
    shelf_open(NULL, PAGE());
    assert_int_equal(strlen(page_read(ID(1))), 3 * 40);
}

static int append_theirs(void *unused) {
    open_anew(NULL);
    assert_string_equal(page_append(ID(1), "+theirs"), "ours+theirs");
    stage_close();
    return 0;
}

static void a_process_that_lost_its_locks_overwrites_nothing(void **state) {
    shelf_open(NULL, PAGE());
    page_append(ID(1), "ours");
    test_read_file(test_path("store/claims"), NULL); /* as a backup of the folder would */
    assert_status(child_wait(child_fork(append_theirs, NULL)), 0);

    assert_string_equal(page_append(ID(1), "+stale"), "ENOLCK");
    assert_string_equal(page_read(ID(2)), "ENOLCK");
    shelf_open(NULL, PAGE());
    assert_string_equal(page_read(ID(1)), "ours+theirs");
}

static void no_file_of_the_store_reaches_another_program(void **state) {
    shelf_open(NULL, PAGE());
    for (int fd = 0; fd < 100; fd++) {
        char *target = test_alloc(PATH_MAX);

        if (readlink(test_format("/proc/self/fd/%d", fd), target, PATH_MAX - 1) > 0 &&
            strstr(target, "/store"))
            assert_int_equal(fcntl(fd, F_GETFD), FD_CLOEXEC);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_grain_has_one_writer_until_that_is_killed),
        TEST(a_claim_ends_with_its_activation_and_not_with_a_fork),
        TEST(active_grains_cost_no_descriptors_and_no_locks),
        TEST(processes_that_contend_for_a_new_store_lose_no_update),
        TEST(a_process_that_lost_its_locks_overwrites_nothing),
        TEST(no_file_of_the_store_reaches_another_program),
    };

    return RUN_TESTS(tests);
}
