/* Grains in one process: identity, names, activation, versions, and what a reply promises. */
#include <stdio.h>

#include "grain_fixture.h"

static int note_activate(cluster_actor *self, void *userdata, void **state) {
    size_t size;
    const char *text = cluster_grain_state(self, &size);

    diary_write("+%d:%.*s", (int)cluster_grain_identity(self).low, (int)size, text ?: "");
    return 0;
}

static void note_deactivate(cluster_actor *self, cluster_stop_reason reason, void *state) {
    diary_write("-%d", (int)cluster_grain_identity(self).low);
}

#define NOTED .activate = note_activate, .deactivate = note_deactivate

static void a_grain_is_activated_once_and_its_state_outlasts_the_store(void **state) {
    cluster_actor_ref first, second;
    cluster_grain_type *other;

    shelf_open(NULL, PAGE(NOTED));
    assert_diary("");
    assert_ok(cluster_grain_find(shelf.pages, ID(1), &first));
    assert_ok(cluster_grain_find(shelf.pages, ID(1), &second));
    assert_memory_equal(&first, &second, sizeof(first));
    assert_string_equal(page_append(ID(1), "a"), "a");
    assert_string_equal(page_append(ID(2), "b"), "b");
    assert_string_equal(page_ask(ID(2), PAGE_SET, ""), "");

    shelf_open(NULL, PAGE(NOTED));
    assert_error(cluster_actor_tell(first, PAGE_READ, NULL, 0), -ESTALE);
    assert_string_equal(page_read(ID(1)), "a");
    assert_string_equal(page_read(ID(2)), "");
    assert_diary("+1: +2: -2 -1 +1:a +2:");

    cluster_grain_spec spec = *PAGE();
    assert_error(cluster_store_add_type(shelf.store, &spec, NULL, &other), -EEXIST);
    spec.name = "other";
    assert_ok(cluster_store_add_type(shelf.store, &spec, NULL, &shelf.pages));
    assert_string_equal(page_read(ID(1)), "");
}

static void names_of_any_length_and_their_aliases_are_durable(void **state) {
    char *one = memset(test_alloc(100001), 'x', 100000), *two = test_format("%sy", one);
    cluster_grain_id id;

    shelf_open(NULL, PAGE());
    assert_string_equal(page_append(cluster_grain_named(one), "1"), "1");
    assert_ok(cluster_grain_bind(shelf.pages, "nick", cluster_grain_named(two)));
    assert_ok(cluster_grain_bind(shelf.pages, two, ID(7)));
    assert_string_equal(page_append(ID(7), "7"), "7");
    assert_string_equal(page_append(cluster_grain_named("nick"), "n"), "7n");
    assert_int_equal(shelf_status().active, 2);
    assert_error(cluster_grain_bind(shelf.pages, one, ID(7)), -EBUSY);

    shelf_open(NULL, PAGE());
    assert_ok(cluster_grain_resolve(shelf.pages, cluster_grain_named("nick"), &id));
    assert_memory_equal(&id, &ID(7), sizeof(id));
    assert_int_equal(shelf_status().active, 0);
    assert_ok(cluster_grain_bind(shelf.pages, "nick", ID(7)));
    assert_error(cluster_grain_bind(shelf.pages, "nick", ID(8)), -EEXIST);
    assert_error(cluster_grain_bind(shelf.pages, one, ID(7)), -EEXIST);
    assert_string_equal(page_read(cluster_grain_named(one)), "1");
    assert_string_equal(page_read(cluster_grain_named(two)), "7n");

    /* This would close a circle, and is true already. */
    assert_ok(cluster_grain_bind(shelf.pages, "a", cluster_grain_named("b")));
    assert_ok(cluster_grain_bind(shelf.pages, "b", cluster_grain_named("a")));
    assert_string_equal(page_read(cluster_grain_named("a")), "");
}

static int sweep(uint64_t now_ns) {
    return assert_ok(cluster_store_sweep(shelf.store, shelf.pages, now_ns));
}

static void a_sweep_deactivates_by_the_callers_clock(void **state) {
    shelf_open(NULL, PAGE(NOTED, .idle_timeout_ns = 100, .manual_sweep = true));
    page_append(ID(1), "a");
    page_append(ID(2), "b");
    assert_int_equal(sweep(1000), 0);
    page_read(ID(2));
    assert_int_equal(sweep(1099), 0);
    assert_int_equal(sweep(1100), 1);
    assert_diary("+1: +2: -1");
    assert_int_equal(shelf_status().active, 1);

    /* A message that comes in the middle of it is not lost. */
    assert_int_equal(sweep(1199), 1);
    page_send(ID(2), PAGE_APPEND, "c");
    assert_diary("-2 +2:b =bc");
}

static void sign_off(cluster_actor *self, cluster_stop_reason reason, void *state) {
    assert_ok(cluster_grain_set_state(self, "bye", 3));
}

static void a_timer_deactivates_and_the_last_state_is_committed(void **state) {
    shelf_open(NULL, PAGE(.deactivate = sign_off, .idle_timeout_ns = CLUSTER_MSEC));
    assert_string_equal(page_ask(ID(1), PAGE_SPOIL, "x"), "ECONNRESET");
    assert_string_equal(page_read(ID(1)), "");
    dispatch_until(shelf_status().active == 0);
    assert_string_equal(page_read(ID(1)), "bye");
}

static int tick(cluster_actor *self, void *state) {
    return cluster_grain_set_state(self, "tick", 4) ?: CLUSTER_STOP_NORMAL;
}

static void a_state_set_at_a_timeout_is_committed(void **state) {
    shelf_open(NULL, PAGE(.timeout = tick, .receive_timeout_ns = CLUSTER_MSEC));
    page_read(ID(1));
    dispatch_until(shelf_status().active == 0);
    assert_string_equal(page_read(ID(1)), "tick");
}

static void idle_grains_make_room_and_busy_ones_are_bounded(void **state) {
    cluster_actor_ref ref;

    shelf_open(NULL, PAGE(.max_active = 8));
    for (uint64_t id = 0; id < 8; id++)
        page_send(ID(id), PAGE_APPEND, "a");
    assert_error(cluster_grain_find(shelf.pages, ID(8), &ref), -EAGAIN);
    settle();
    assert_error(cluster_grain_find(shelf.pages, ID(8), &ref), -EAGAIN);
    settle();

    for (uint64_t id = 0; id < 100; id++) {
        assert_string_equal(page_read(ID(id)), id < 8 ? "a" : "");
        assert_in_range(shelf_status().active, 1, 8);
    }
}

static void a_handler_that_fails_is_undone_and_those_before_it_are_not(void **state) {
    shelf_open(NULL, PAGE(.max_state_bytes = 4));
    page_send(ID(5), PAGE_APPEND, "a");
    page_send(ID(5), PAGE_APPEND, "long");
    page_send(ID(5), PAGE_SPOIL, "b");
    assert_diary("=a EMSGSIZE ECONNRESET");
    assert_string_equal(page_read(ID(5)), "a");

    cluster_supervisor *supervisor = cluster_store_supervisor(shelf.store, shelf.pages);
    assert_int_equal(latest_tombstone(supervisor).grain.low, 5);
    assert_error(cluster_supervisor_spawn(supervisor, PROBE(), "a", NULL), -EPERM);
}

static int migrate(cluster_actor *self, uint32_t from_version, void *userdata) {
    const char *text = cluster_grain_state(self, NULL);

    diary_write("from:%u", from_version);
    if (text[0] == 's')
        return 0;
    assert_ok(cluster_grain_set_state(self, "new", 3));
    return text[0] == 'o' ? 0 : -EINVAL;
}

static void an_older_state_is_migrated_once_and_a_newer_one_refused(void **state) {
    shelf_open(NULL, PAGE(.version = 1));
    page_append(ID(1), "old");
    page_append(ID(2), "same");
    page_append(ID(3), "bad");

    shelf_open(NULL, PAGE(.version = 2));
    assert_string_equal(page_read(ID(1)), "EPROTONOSUPPORT");
    assert_contains(cluster_strerror(-EPROTONOSUPPORT), "version 1 and the type has 2");

    for (int i = 0; i < 2; i++) {
        shelf_open(NULL, PAGE(.version = 3, .migrate = migrate));
        assert_string_equal(page_read(ID(1)), "new");
        assert_string_equal(page_read(ID(2)), "same");
        assert_string_equal(page_read(ID(3)), "ECONNRESET");
        assert_diary(i == 0 ? "from:1 from:1 from:1" : "from:1");
    }
    assert_int_equal(latest_tombstone(cluster_store_supervisor(shelf.store, shelf.pages)).reason,
                     CLUSTER_STOP_MIGRATION_ABORTED);

    shelf_open(NULL, PAGE(.version = 1));
    assert_string_equal(page_read(ID(1)), "EPROTONOSUPPORT");
    assert_string_equal(page_read(ID(3)), "bad");
    assert_int_equal(shelf_status().load_failures, 1);
}

/* A store of the caller's: a file for each record. It fails while `trouble` is set. */
static int trouble;

static char *file_of(const char *key) {
    return test_path(test_format("records/%s", key));
}

static int load_file(const char *key, void **ret, size_t *ret_size, void *userdata) {
    if (trouble || !test_exists(file_of(key)))
        return trouble ?: -ENOENT;

    const char *bytes = test_read_file(file_of(key), ret_size);
    *ret = malloc(*ret_size + 1);
    assert_non_null(*ret);
    memcpy(*ret, bytes, *ret_size);
    return 0;
}

static int store_files(const cluster_store_record *records, size_t count, void *userdata) {
    diary_write("store:%zu", count);
    for (size_t i = 0; i < count && !trouble; i++) {
        if (records[i].data)
            test_write_file(file_of(records[i].key), records[i].data, records[i].size);
        else
            remove(file_of(records[i].key));
    }
    return trouble;
}

#define IN_FILES STORE_OPTIONS(.load = load_file, .commit = store_files)

static void updates_share_a_commit_and_their_replies_wait_for_it(void **state) {
    trouble = 0;
    shelf_open(IN_FILES, PAGE());
    assert_ok(cluster_grain_bind(shelf.pages, "one", ID(1)));
    assert_diary("store:1 store:1");

    page_send(ID(1), PAGE_APPEND, "a");
    page_send(ID(1), PAGE_READ, "");
    page_send(ID(1), PAGE_APPEND, "b");
    page_send(ID(2), PAGE_APPEND, "c");
    assert_diary("store:2 =a =a =ab =c");

    shelf_open(IN_FILES, PAGE());
    assert_string_equal(page_read(cluster_grain_named("one")), "ab");
    assert_diary("");
}

static void after_a_failed_commit_no_reply_shows_what_was_lost(void **state) {
    trouble = 0;
    shelf_open(IN_FILES, PAGE(NOTED, .reductions = 3));
    page_append(ID(1), "a");
    diary_read();

    trouble = -EIO;
    page_send(ID(1), PAGE_APPEND, "lost");
    page_send(ID(1), PAGE_READ, "");
    page_send(ID(1), PAGE_REFUSE, "");
    page_send(ID(1), PAGE_READ, "");
    assert_diary("store:1 EIO EIO EIO ECONNRESET -1");
    assert_int_equal(shelf_status().store_failures, 1);
    assert_int_equal(shelf_status().active, 0);

    cluster_tombstone tombstone =
        latest_tombstone(cluster_store_supervisor(shelf.store, shelf.pages));
    assert_int_equal(tombstone.reason, CLUSTER_STOP_STORE_FAILED);
    assert_int_equal(tombstone.error, -EIO);
    assert_string_equal(page_read(ID(1)), "EIO");
    assert_int_equal(shelf_status().load_failures, 1);

    /* The second ask reaches the activation that is just ending. */
    trouble = 0;
    assert_string_equal(page_read(ID(1)), "a");
    trouble = -EIO;
    assert_string_equal(page_append(ID(1), "lost"), "EIO");
    trouble = 0;
    assert_string_equal(page_read(ID(1)), "a");
}

static cluster_actor_ref delegate;
static cluster_message *kept;

enum {
    PAGE_PASS = PROBE_NOTE,
    PAGE_PASS_AND_FAIL = 100,
    PAGE_KEEP
};

/* Changes its state, and leaves the answer to somebody else. */
static int hand_over(cluster_actor *self, cluster_message *message, void *state) {
    uint64_t type = cluster_message_type(message);

    assert_ok(cluster_grain_set_state(self, "x", 1));
    if (type == PAGE_KEEP) {
        cluster_message_keep(message);
        kept = message;
        return cluster_actor_tell(delegate, PAGE_KEEP, NULL, 0);
    }
    if (cluster_grain_identity(self).low > 1)
        return cluster_grain_send(shelf.pages, ID(1), message, 0);
    return cluster_actor_send(delegate, message, 0) ?: type == PAGE_PASS ? 0 : -EIO;
}

static int answer_at_once(cluster_actor *self, cluster_message *message, void *state) {
    int r = cluster_message_reply(kept ?: message, "ok", 2);

    cluster_message_free(TAKE(kept));
    return r;
}

static void an_ask_that_is_sent_on_or_kept_waits_for_the_commit_too(void **state) {
    cluster_actor_spec actor = {sizeof(actor), .handler = answer_at_once};
    cluster_grain_spec spec = *PAGE();

    trouble = 0;
    spec.handler = hand_over;
    shelf_open(IN_FILES, &spec);
    delegate = spawn(stage.root, &actor, NULL);
    assert_diary("store:1");

    for (int fails = 0; fails < 2; fails++) {
        const uint64_t types[] = {PAGE_PASS, PAGE_KEEP};

        trouble = fails ? -ENOSPC : 0;
        for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
            page_send(ID(1), types[i], "");
            assert_diary(fails ? "store:1 ENOSPC" : "store:1 =ok");
            trouble = 0;
            assert_ok(cluster_grain_find(shelf.pages, ID(1), &(cluster_actor_ref){0}));
            trouble = fails ? -ENOSPC : 0;
        }
    }

    trouble = 0;
    assert_string_equal(page_ask(ID(1), PAGE_PASS_AND_FAIL, ""), "ECONNRESET");
    assert_string_equal(page_ask(ID(2), PAGE_PASS, ""), "ok");
}

static void damaged_records_and_later_formats_are_refused(void **state) {
    const char *key = "page/00000000000000000000000000000001";
    const char circle[24] = {2, [8] = 1};
    cluster_store *store;

    trouble = 0;
    shelf_open(IN_FILES, PAGE());
    for (size_t size = 0; size < sizeof(circle); size++) {
        test_write_file(file_of(key), circle, size);
        assert_string_equal(page_append(ID(1), "x"), "EUCLEAN");
    }
    assert_contains(cluster_strerror(-EUCLEAN), key);
    test_write_file(file_of(key), circle, sizeof(circle));
    assert_string_equal(page_read(ID(1)), "ELOOP");

    test_write_text(file_of("format"), "2");
    assert_error(cluster_store_open(stage.scheduler, IN_FILES, &store), -EPROTONOSUPPORT);
    assert_contains(cluster_strerror(-EPROTONOSUPPORT), "format 2 and this library reads format 1");
}

static void a_bad_spec_is_refused_by_its_field(void **state) {
    const struct {
        const cluster_grain_spec *spec;
        const char *field;
    } cases[] = {
        {&(cluster_grain_spec){sizeof(cluster_grain_spec), .handler = page_handle}, "name"},
        {&(cluster_grain_spec){sizeof(cluster_grain_spec), .name = "page"}, "handler"},
        {PAGE(.manual_sweep = true), "manual_sweep"},
        {PAGE(.migrate = migrate), "migrate"},
        {PAGE(.max_active = UINT32_MAX), "max_active"},
        {PAGE(.max_state_bytes = SIZE_MAX), "max_state_bytes"},
        {PAGE(.arena_max_bytes = 16, .arena_reset = CLUSTER_ARENA_ON_STOP), "arena_reset"},
    };
    cluster_grain_type *type;
    cluster_store *store;

    shelf_open(NULL, PAGE());
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_error(cluster_store_add_type(shelf.store, cases[i].spec, NULL, &type), -EINVAL);
        assert_contains(cluster_strerror(-EINVAL), cases[i].field);
    }
    assert_error(cluster_store_open(stage.scheduler, STORE_OPTIONS(), &store), -EINVAL);
    assert_contains(cluster_strerror(-EINVAL), "path");
}

static void failures_of_different_grains_are_not_alike(void **state) {
    shelf_open(NULL, PAGE());
    page_ask((cluster_grain_id){1, 2}, PAGE_SPOIL, "");
    page_ask((cluster_grain_id){2, 1}, PAGE_SPOIL, "");
    settle();
    assert_int_equal(latest_tombstone(cluster_store_supervisor(shelf.store, shelf.pages)).matches,
                     1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_grain_is_activated_once_and_its_state_outlasts_the_store),
        TEST(names_of_any_length_and_their_aliases_are_durable),
        TEST(a_sweep_deactivates_by_the_callers_clock),
        TEST(a_timer_deactivates_and_the_last_state_is_committed),
        TEST(a_state_set_at_a_timeout_is_committed),
        TEST(idle_grains_make_room_and_busy_ones_are_bounded),
        TEST(a_handler_that_fails_is_undone_and_those_before_it_are_not),
        TEST(an_older_state_is_migrated_once_and_a_newer_one_refused),
        TEST(updates_share_a_commit_and_their_replies_wait_for_it),
        TEST(after_a_failed_commit_no_reply_shows_what_was_lost),
        TEST(an_ask_that_is_sent_on_or_kept_waits_for_the_commit_too),
        TEST(damaged_records_and_later_formats_are_refused),
        TEST(a_bad_spec_is_refused_by_its_field),
        TEST(failures_of_different_grains_are_not_alike),
    };

    return RUN_TESTS(tests);
}
