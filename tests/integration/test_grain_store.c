/* The LMDB store against dead readers, full disks, damage and its own past. */
#include <endian.h>
#include <fcntl.h>
#include <lmdb.h>
#include <sched.h>
#include <sodium.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "grain_fixture.h"

#define EXIT_SKIP 77

static char *text_of(size_t size, char letter) {
    return memset(test_alloc(size + 1), letter, size);
}

static size_t room_of(const char *name) {
    struct stat status;

    assert_syscall(stat(test_path(name), &status));
    return status.st_blocks * 512;
}

static bool also_writes;

/* Takes every reader's slot, and perhaps the writer's lock. */
static int die_in_transactions(void *unused) {
    MDB_txn *transaction;
    MDB_env *env;

    assert_int_equal(mdb_env_create(&env), 0);
    assert_int_equal(mdb_env_open(env, test_path("store"), MDB_NOTLS, 0600), 0);
    while (mdb_txn_begin(env, NULL, MDB_RDONLY, &transaction) == 0)
        continue;
    if (also_writes)
        assert_int_equal(mdb_txn_begin(env, NULL, 0, &transaction), 0);
    report_and_stay();
}

static void locks_and_readers_of_the_killed_are_cleared(void **state) {
    const char *text = text_of(64 * KIB, 'a');

    shelf_open(NULL, PAGE());
    also_writes = true;
    kill_and_reap(start_until_ready(die_in_transactions));
    assert_string_equal(page_append(ID(1), "a"), "a");

    /* This time only commits follow, and their pages must be used again. */
    also_writes = false;
    kill_and_reap(start_until_ready(die_in_transactions));
    for (int i = 0; i < 40; i++)
        assert_string_equal(page_ask(ID(1), PAGE_SET, text), "");
    assert_in_range(room_of("store/data.mdb"), 64 * KIB, MIB);
}

static int write_much(void *unused) {
    open_anew(NULL);
    for (uint64_t id = 0; id < 12; id++)
        assert_string_equal(page_ask(ID(id), PAGE_SET, text_of(MIB, (char)('a' + id))), "");
    stage_close();
    return 0;
}

static void the_map_grows_and_other_processes_follow(void **state) {
    shelf_open(NULL, PAGE());
    assert_status(child_wait(child_fork(write_much, NULL)), 0);
    for (uint64_t id = 0; id < 12; id++)
        assert_string_equal(page_read(ID(id)), text_of(MIB, (char)('a' + id)));
}

/* Writes grains until one is refused, and checks that just the acknowledged ones are there. */
static uint64_t fill_store(const char *error) {
    const char *text = text_of(100 * KIB, 'a'), *answer;
    uint64_t count = 0;

    while (count <= 30 && !*(answer = page_ask(ID(count), PAGE_SET, text)))
        count++;
    assert_string_equal(answer, error);
    assert_int_equal(shelf_status().store_failures, 1);
    assert_in_range(count, 3, 30);
    for (uint64_t id = 0; id <= count; id++)
        assert_string_equal(page_read(ID(id)), id < count ? text : "");
    return count;
}

static void max_bytes_bounds_the_store(void **state) {
    shelf_open(STORE_OPTIONS(.path = test_path("store"), .max_bytes = MIB), PAGE());
    fill_store("EDQUOT");
    assert_in_range(room_of("store/data.mdb"), 0, MIB);
}

static int fill_disk(const char *path) {
    static const char page[4096];
    int fd = assert_syscall(open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));

    while (write(fd, page, sizeof(page)) > 0)
        continue;
    return fd;
}

static int use_a_small_disk(void *unused) {
    const char *path = test_path("small/store"), *ballast = test_path("small/ballast");
    cluster_store *store = NULL;

    assert_syscall(mkdir(test_path("small"), 0700));
    if (unshare(CLONE_NEWNS) < 0)
        return EXIT_SKIP;
    assert_syscall(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
    assert_syscall(mount("tmpfs", test_path("small"), "tmpfs", 0, "size=2m"));

    /* Creation runs out of room at each of its steps in turn, and needs no cleaning up. */
    int fd = fill_disk(ballast);
    stage_open(0, NULL);
    for (off_t room = 0; !store; room += 4096) {
        assert_syscall(ftruncate(fd, (off_t)(2 * MIB) - room));
        int r = cluster_store_open(stage.scheduler, STORE_OPTIONS(.path = path), &store);
        assert_error(r, room > 0 && r == 0 ? 0 : -ENOSPC);
    }
    cluster_store_free(store);

    assert_syscall(ftruncate(fd, MIB));
    shelf_open(STORE_OPTIONS(.path = path), PAGE());
    uint64_t count = fill_store("ENOSPC");

    /* With no byte left it still opens and reads, and with room it goes on. */
    close(fill_disk(ballast));
    shelf_open(STORE_OPTIONS(.path = path), PAGE());
    assert_int_equal(strlen(page_read(ID(count - 1))), 100 * KIB);
    assert_syscall(ftruncate(fd, 0));
    assert_string_equal(page_ask(ID(count), PAGE_SET, text_of(100 * KIB, 'b')), "");
    stage_close();
    return 0;
}

static void a_full_disk_is_an_error_and_loses_nothing(void **state) {
    struct outcome outcome = child_wait(child_fork(use_a_small_disk, NULL));

    if (outcome.status == EXIT_SKIP)
        test_skip("mounting a small disk needs root");
    assert_status(outcome, 0);
}

static void a_file_that_is_no_store_is_refused_and_left(void **state) {
    const char *text = text_of(64 * KIB, 'x');
    cluster_store *store;

    stage_open(0, NULL);
    test_write_text(test_path("store/data.mdb"), text);
    assert_error(
        cluster_store_open(stage.scheduler, STORE_OPTIONS(.path = test_path("store")), &store),
        -EUCLEAN);
    assert_string_equal(test_read_file(test_path("store/data.mdb"), NULL), text);
}

static void a_file_that_is_cut_short_is_refused_and_left(void **state) {
    const char *path = test_path("store/data.mdb");
    const off_t sizes[] = {64 * KIB, 8192, 4096, 1, 0};
    cluster_store *store;
    size_t size;

    shelf_open(NULL, PAGE());
    page_ask(ID(1), PAGE_SET, text_of(MIB, 'a'));
    cluster_store_free(TAKE(shelf.store));
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        assert_syscall(truncate(path, sizes[i]));
        assert_error(
            cluster_store_open(stage.scheduler, STORE_OPTIONS(.path = test_path("store")), &store),
            -EUCLEAN);
        test_read_file(path, &size);
        assert_int_equal(size, sizes[i]);
    }
}

static int outgrow_the_address_space(void *unused) {
    const char *text = text_of(MIB, 'a');
    struct rlimit limit;

    open_anew(NULL);
    for (uint64_t id = 0; id < 31; id++)
        assert_string_equal(page_ask(ID(id), PAGE_SET, text), "");

    /* The map has 32 MiB, and the next state does not fit. */
    rlim_t used = strtoul(test_read_file("/proc/self/statm", NULL), NULL, 10) * getpagesize();
    assert_syscall(getrlimit(RLIMIT_AS, &limit));
    assert_syscall(setrlimit(RLIMIT_AS, &(struct rlimit){used + 24 * MIB, limit.rlim_max}));
    assert_string_equal(page_ask(ID(31), PAGE_SET, text), "ENOMEM");
    assert_syscall(setrlimit(RLIMIT_AS, &limit));
    assert_string_equal(page_ask(ID(31), PAGE_SET, text), "");
    stage_close();
    return 0;
}

static void a_map_that_cannot_grow_fails_only_that_commit(void **state) {
    test_folder();
    assert_status(child_wait(child_fork(outgrow_the_address_space, NULL)), 0);
}

/* Follows the format's description, with the last entry of the second level's bucket. */
static int claim_as_format_1(void *unused) {
    const char *key = "page/00000000000000000000000000000001";
    struct flock alive = {.l_type = F_WRLCK, .l_start = (INT64_C(1) << 61) + 42, .l_len = 1};
    int fd = assert_syscall(open(test_path("store/claims"), O_RDWR | O_CLOEXEC));
    uint64_t entry[2] = {0, htole64(alive.l_start)};
    uint8_t salt[16];

    assert_int_equal(read(fd, salt, sizeof(salt)), sizeof(salt));
    crypto_shorthash_siphash24((uint8_t *)entry, (const uint8_t *)key, strlen(key), salt);
    off_t bucket = (off_t)(512 * (1 + 256 + le64toh(entry[0]) % 2048));
    assert_syscall(pwrite(fd, entry, sizeof(entry), bucket + 496));
    assert_syscall(fcntl(fd, F_SETLK, &alive));
    report_and_stay();
}

/* The fixture was written by the first release, and must never be made again. */
static void a_store_of_format_1_opens(void **state) {
    size_t size;
    const char *fixture =
        test_read_file(test_source_path("tests/fixtures/grain-store-1/data.mdb"), &size);

    if (sizeof(size_t) != 8 || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__)
        test_skip("LMDB's file is for little-endian machines of 64 bits");
    test_write_file(test_path("store/data.mdb"), fixture, size);
    shelf_open(NULL, PAGE(.version = 7));

    struct child *claimant = start_until_ready(claim_as_format_1);
    assert_string_equal(page_read(ID(1)), "EBUSY");
    kill_and_reap(claimant);

    assert_string_equal(page_read(ID(1)), "by number");
    assert_string_equal(page_read(cluster_grain_named("users/alice")), "by name");
    assert_string_equal(page_append(cluster_grain_named("alias"), "!"), "by number!");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(locks_and_readers_of_the_killed_are_cleared),
        TEST(the_map_grows_and_other_processes_follow),
        TEST(max_bytes_bounds_the_store),
        TEST(a_full_disk_is_an_error_and_loses_nothing),
        TEST(a_file_that_is_no_store_is_refused_and_left),
        TEST(a_file_that_is_cut_short_is_refused_and_left),
        TEST(a_map_that_cannot_grow_fails_only_that_commit),
        TEST(a_store_of_format_1_opens),
    };

    return RUN_TESTS(tests);
}
