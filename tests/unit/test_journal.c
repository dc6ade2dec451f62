/* The runtime journal: what is written is read back, whatever becomes of the file's end. */
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "journal/journal.h"
#include "journal/store.h"
#include "supervisor/unit.h"
#include "support/test.h"

#define THINGS 3

struct thing {
    struct entry entry;
    uint64_t value;
};

static struct {
    struct reactor *reactor;
    struct journal journal;
    uint64_t last_id;
    struct thing things[THINGS];
} bench;

static void describe(struct entry *entry, struct fact *fact) {
    fact->member.incarnation = container_of(entry, struct thing, entry)->value;
    fact->member.reason = "some text";
}

static void set(size_t index, uint64_t value) {
    static const struct entry_type type = {FACT_MEMBER, describe};

    bench.things[index].value = value;
    journal_note(&bench.journal, &bench.things[index].entry, &type, 1, index);
}

static void take_down(void *unused) {
    journal_deinit(&bench.journal);
    close(bench.journal.folder);
    reactor_free(bench.reactor);
}

static void begin(void) {
    memset(&bench, 0, sizeof(bench));
    assert_ok(reactor_new(&bench.reactor));
    int folder = assert_syscall(open(test_folder(), O_PATH | O_CLOEXEC));
    assert_ok(journal_init(&bench.journal, bench.reactor, folder, &bench.last_id));
    test_defer(take_down, NULL);
    journal_begin(&bench.journal);
}

/* The values of all things, and the last id. A copy of just that size lets a sanitizer watch. */
static char *read_back(const char *bytes, size_t size, bool *ret_damaged) {
    CLEANUP(image_deinit) struct image image = {0};
    CLEANUP(freep) char *copy = malloc(max_u64(size, 1));
    char *text = "";

    assert_non_null(copy);
    memcpy(copy, bytes, size);
    assert_ok(image_parse(copy, size, bench.journal.header.boot_id, &image));
    for (size_t i = 0; i < THINGS; i++) {
        const struct fact *fact = image_find(&image, 1, FACT_MEMBER, i);

        text = test_format("%s%d ", text, fact ? (int)fact->member.incarnation : -1);
    }
    *ret_damaged = image.is_damaged;
    return test_format("%s%d", text, (int)image.last_id);
}

static const char *const states[] = {"-1 -1 -1 0", "10 20 -1 2", "11 20 30 3", "11 -1 31 3"};

/* Gives the file's size in each of the states above. */
static char *write_history(size_t ends[ARRAY_SIZE(states)]) {
    begin();
    ends[0] = bench.journal.size;

    bench.last_id = 2;
    set(0, 10);
    set(1, 20);
    journal_commit(&bench.journal);
    ends[1] = bench.journal.size;

    bench.last_id = 3;
    set(0, 11);
    set(2, 30);
    journal_commit(&bench.journal);
    ends[2] = bench.journal.size;

    journal_strike(&bench.things[1].entry);
    set(2, 31);
    journal_commit(&bench.journal);
    return test_read_file(test_path(JOURNAL_FILE), &ends[3]);
}

static const char *state_within(const size_t ends[ARRAY_SIZE(states)], size_t size) {
    size_t index = ARRAY_SIZE(states) - 1;

    while (index > 0 && ends[index] > size)
        index--;
    return states[index];
}

static void a_journal_cut_at_any_byte_gives_the_last_whole_commit(void **state) {
    size_t ends[ARRAY_SIZE(states)];
    char *bytes = write_history(ends);
    bool damaged;

    for (size_t size = 0; size <= ends[3]; size++) {
        assert_string_equal(read_back(bytes, size, &damaged), state_within(ends, size));
        assert_false(damaged);
    }
}

static void a_wrong_byte_costs_its_commit_and_those_after_it(void **state) {
    size_t ends[ARRAY_SIZE(states)];
    char *bytes = write_history(ends);
    bool damaged;

    for (size_t at = sizeof(struct image_header); at < ends[3]; at++) {
        bytes[at] ^= 0x40;
        assert_string_equal(read_back(bytes, ends[3], &damaged), state_within(ends, at));
        bytes[at] ^= 0x40;
    }
}

static void nonsense_under_a_right_checksum_is_taken_wholly_or_not_at_all(void **state) {
    size_t ends[ARRAY_SIZE(states)];
    char *bytes = write_history(ends);
    size_t n_refused = 0;

    for (size_t at = ends[2] + sizeof(struct image_frame); at < ends[3]; at++) {
        for (int bit = 1; bit < 0x100; bit <<= 1) {
            bool damaged;

            bytes[at] = (char)(bytes[at] ^ bit);
            image_seal_frame((uint8_t *)bytes + ends[2], ends[3] - ends[2], 3);
            const char *found = read_back(bytes, ends[3], &damaged);
            if (damaged)
                assert_string_equal(found, states[2]);
            n_refused += damaged;
            bytes[at] = (char)(bytes[at] ^ bit);
        }
    }
    assert_true(n_refused > 0);
}

static void the_file_stays_small_and_an_idle_commit_adds_nothing(void **state) {
    size_t size;
    bool damaged;

    begin();
    set(0, 7);
    for (int i = 1; i <= 20000; i++) {
        set(1, (uint64_t)i);
        journal_commit(&bench.journal);
    }
    uint64_t before = bench.journal.size;
    journal_commit(&bench.journal);

    char *bytes = test_read_file(test_path(JOURNAL_FILE), &size);
    assert_int_equal(size, before);
    assert_true(size < 300 * KIB);
    assert_string_equal(read_back(bytes, size, &damaged), "7 20000 -1 0");
}

static void a_journal_that_could_not_be_written_catches_up(void **state) {
    size_t size;
    bool damaged;

    begin();
    assert_syscall(mkdir(test_path(JOURNAL_FILE ".draft"), 0700));
    journal_begin(&bench.journal);
    set(0, 5);
    journal_commit(&bench.journal);
    assert_false(journal_is_current(&bench.journal));

    assert_syscall(rmdir(test_path(JOURNAL_FILE ".draft")));
    while (!journal_is_current(&bench.journal))
        assert_ok(reactor_turn(bench.reactor));
    char *bytes = test_read_file(test_path(JOURNAL_FILE), &size);
    assert_string_equal(read_back(bytes, size, &damaged), "5 -1 -1 0");
}

/* systemd joins them into one variable, and the kernel executes nothing that has a longer one. */
static void the_names_in_a_full_descriptor_store_fit_the_environment(void **state) {
    static const char setting[] = "\nFileDescriptorStoreMax=";
    const char *units[] = {"systemd/system/clusterd.service.in",
                           "systemd/user/clusterd.service.in"};
    char name[STORE_NAME_SIZE];

    size_t each = strlen(store_name(&(struct fact_key){.kind = FACT_RUN, .id = 1ULL << 48}, name));
    for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
        const char *line = strstr(test_read_file(test_source_path(units[i]), NULL), setting);

        assert_non_null(line);
        assert_in_range(sizeof("LISTEN_FDNAMES=control") +
                            strtoul(line + strlen(setting), NULL, 10) * (each + 1),
                        KIB, 128 * KIB);
    }
}

static const struct fact *find(const struct image *image, enum fact_kind kind, uint64_t id) {
    const struct fact *fact = image_find(image, image->facts->key.cluster, kind, id);

    assert_non_null(fact);
    return fact;
}

/* An upgrade in place reads its predecessor's journal. Never regenerate this fixture. */
static void a_journal_of_version_1_is_read_whole(void **state) {
    enum {
        HOST,
        GUEST,
        BANNED,
        FAULTY
    };
    CLEANUP(image_deinit) struct image image = {0};
    size_t size;

    char *bytes = test_read_file(test_source_path("tests/fixtures/runtime-1/journal"), &size);
    assert_ok(image_parse(bytes, size, bytes + offsetof(struct image_header, boot_id), &image));
    assert_false(image.is_damaged);

    assert_string_equal(find(&image, FACT_CHARTER, 0)->charter.path, "/run/fixture/kept.yaml");
    assert_int_equal(find(&image, FACT_CLUSTER, 0)->cluster.state, CLUSTER_ACTIVE);
    assert_true(find(&image, FACT_ROLE, BANNED)->role.revoked);
    assert_false(find(&image, FACT_ROLE, HOST)->role.revoked);
    assert_int_equal(find(&image, FACT_SEAT, fact_place(FAULTY, 0))->incarnations, 2);
    assert_int_equal(find(&image, FACT_POST, FAULTY)->post.n_tombstones, 2);
    assert_int_equal(find(&image, FACT_UNIT, fact_place(HOST, 0))->unit.state, UNIT_RUNNING);
    assert_int_equal(find(&image, FACT_UNIT, fact_place(FAULTY, 0))->unit.state, UNIT_QUARANTINED);
    assert_int_equal(find(&image, FACT_UNIT, fact_place(FAULTY, 0))->unit.restarts, 1);
    find(&image, FACT_STANDBY, fact_place(GUEST, 0));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_journal_cut_at_any_byte_gives_the_last_whole_commit),
        TEST(a_wrong_byte_costs_its_commit_and_those_after_it),
        TEST(nonsense_under_a_right_checksum_is_taken_wholly_or_not_at_all),
        TEST(the_file_stays_small_and_an_idle_commit_adds_nothing),
        TEST(a_journal_that_could_not_be_written_catches_up),
        TEST(a_journal_of_version_1_is_read_whole),
        TEST(the_names_in_a_full_descriptor_store_fit_the_environment),
    };

    return RUN_TESTS(tests);
}
