/* Fails each allocation in turn, LMDB's too, and the disk's sync. All runs on one thread. */
#include <stdlib.h>
#include <unistd.h>

#include "grain_fixture.h"

static long countdown; /* the allocation that brings it to 0 fails */
static bool keeps_failing, has_failed;
static long n_live;

#if !TEST_HAS_ASAN
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t nmemb, size_t size);
void *__libc_realloc(void *ptr, size_t size);
void __libc_free(void *ptr);

static bool may_allocate(void) {
    if (countdown == 0 || --countdown > 0)
        return true;
    countdown = keeps_failing;
    has_failed = true;
    errno = ENOMEM;
    return false;
}

static void *count(void *memory) {
    n_live += memory != NULL;
    return memory;
}

void *malloc(size_t size) {
    return may_allocate() ? count(__libc_malloc(size)) : NULL;
}

void *calloc(size_t nmemb, size_t size) {
    return may_allocate() ? count(__libc_calloc(nmemb, size)) : NULL;
}

void *realloc(void *ptr, size_t size) {
    if (!ptr)
        return malloc(size);
    return may_allocate() ? __libc_realloc(ptr, size) : NULL;
}

void free(void *ptr) {
    n_live -= ptr != NULL;
    __libc_free(ptr);
}
#endif

static bool sync_fails;

/* These sync nothing, which only a loss of power could tell. */
int fsync(int fd) {
    return 0;
}

int fdatasync(int fildes) {
    errno = EIO;
    return sync_fails ? -1 : 0;
}

static void no_reply_leaves_without_a_sync(void **state) {
    shelf_open(NULL, PAGE());
    page_append(ID(1), "a");
    sync_fails = true;
    const char *answer = page_append(ID(1), "lost");
    sync_fails = false;

    assert_string_equal(answer, "EIO");
    assert_string_equal(page_append(ID(1), "b"), "ab");
}

static int use_arena_and_fail(cluster_actor *self, cluster_message *message, void *state) {
    void *memory;

    return cluster_actor_alloc(self, 100, &memory) ?: -EIO;
}

static int take_tombstone(const cluster_tombstone *tombstone, void *userdata) {
    return 0;
}

/* An ask that went unanswered would end with -ETIMEDOUT. */
static int expect_shortage(int r) {
    if (r != 0 && r != -ECONNRESET)
        assert_error(r, -ENOMEM);
    return r;
}

static void use_actors(cluster_scheduler *scheduler) {
    cluster_actor_spec spec = {sizeof(spec), .handler = use_arena_and_fail, .arena_max_bytes = KIB};
    cluster_supervisor *root, *inner;
    cluster_actor_ref actor;

    if (expect_shortage(cluster_supervisor_new(scheduler, NULL, &root)
                            ?: cluster_supervisor_nest(root, NULL, &inner)
                            ?: cluster_supervisor_spawn(inner, &spec, NULL, &actor)))
        return;

    cluster_supervisor_on_tombstone(root, take_tombstone, NULL);
    expect_shortage(cluster_actor_tell(actor, 0, NULL, 0));
    expect_shortage(cluster_actor_ask(actor, 0, NULL, 0, TEST_TIMEOUT_NS, NULL));
}

/* Returns how many letters were acknowledged. */
static size_t use_grains(cluster_scheduler *scheduler, const char *path) {
    cluster_grain_type *pages;
    cluster_store *store;
    size_t acknowledged = 0;

    if (expect_shortage(cluster_store_open(scheduler, STORE_OPTIONS(.path = path), &store)
                            ?: cluster_store_add_type(store, PAGE(), NULL, &pages)
                            ?: cluster_grain_bind(pages, "one", ID(1))))
        return 0;

    for (int i = 0; i < 3; i++)
        acknowledged += !expect_shortage(cluster_grain_ask(
            pages, cluster_grain_named("one"), PAGE_APPEND, "a", 1, TEST_TIMEOUT_NS, NULL));
    return acknowledged;
}

static size_t use_all(const char *path) {
    cluster_scheduler *scheduler;

    if (expect_shortage(cluster_scheduler_new(NULL, &scheduler)))
        return 0;

    size_t acknowledged = use_grains(scheduler, path);
    cluster_scheduler_free(scheduler);

    if (expect_shortage(cluster_scheduler_new(NULL, &scheduler)))
        return acknowledged;

    use_actors(scheduler);
    cluster_scheduler_free(scheduler);
    return acknowledged;
}

/* Returns whether that many allocations were made. */
static bool fail_allocation(long number, const char *path) {
    size_t descriptors = test_count_descriptors(0);
    long live = n_live;

    has_failed = false;
    countdown = number;
    size_t acknowledged = use_all(path);
    countdown = 0;
    if (n_live != live)
        test_fail("%ld blocks leak when allocation %ld fails", n_live - live, number);
    assert_int_equal(test_count_descriptors(0), descriptors);

    shelf_open(STORE_OPTIONS(.path = path), PAGE());
    assert_int_equal(strlen(page_read(ID(1))), acknowledged);
    cluster_store_free(TAKE(shelf.store));
    assert_true(has_failed || acknowledged == 3);
    return has_failed;
}

static void a_lack_of_memory_leaks_nothing_and_keeps_what_was_acknowledged(void **state) {
#if TEST_HAS_ASAN
    test_skip("a sanitizer has its own malloc()");
#endif
    use_all(test_path("first")); /* for what the libraries allocate once */

    for (int keeps = 0; keeps < 2; keeps++) {
        long number = 1;

        keeps_failing = keeps;
        while (fail_allocation(number, test_path(test_format("%d-%ld", keeps, number))))
            number++;
        assert_in_range(number, 50, 1000);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(no_reply_leaves_without_a_sync),
        TEST(a_lack_of_memory_leaks_nothing_and_keeps_what_was_acknowledged),
    };

    return RUN_TESTS(tests);
}
