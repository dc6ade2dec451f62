/* Actors on the caller's own thread: messages, asks, mailboxes, timeouts, turns and arenas. */
#include <poll.h>

#include "actor_fixture.h"
#include "base/clock.h"

static cluster_actor_ref start(const cluster_actor_spec *spec, const void *userdata) {
    stage_open(0, NULL);
    cluster_actor_ref actor = spawn(stage.root, spec, userdata);
    settle();
    diary_read();
    return actor;
}

static void send_ask(cluster_actor_ref actor, uint64_t type, const char *text) {
    assert_ok(cluster_actor_send(actor, noted_ask(type, text, strlen(text)), 0));
}

static void messages_arrive_in_order_between_setup_and_destroy(void **state) {
    stage_open(0, NULL);
    cluster_actor_ref actor = spawn(stage.root, PROBE(), "a");

    assert_ok(tell_note(actor, "1"));
    assert_ok(tell_note(actor, "2"));
    assert_string_equal(diary_read(), "");
    assert_diary("+a 1 2");
    assert_int_equal(ask_count(actor), 1);
    assert_int_equal(ask_count(actor), 2);
    stage_close();
    assert_string_equal(diary_read(), "-a");
}

static int note_address(cluster_actor *self, cluster_message *message, void *state) {
    *(void **)state = cluster_message_data(message, NULL);
    return cluster_message_reply(message, "far", 3);
}

static int forward(cluster_actor *self, cluster_message *message, void *state) {
    return cluster_actor_send(*(cluster_actor_ref *)state, message, 0);
}

static void a_message_and_its_ask_pass_on_without_a_copy(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = note_address};
    void *seen = NULL;
    cluster_actor_ref last = start(&spec, &seen);
    cluster_message *message = noted_ask(7, NULL, 3 * MIB);
    void *bytes = cluster_message_data(message, NULL);

    spec.handler = forward;
    assert_ok(cluster_actor_send(spawn(stage.root, &spec, &last), message, 0));
    assert_diary("=far");
    assert_ptr_equal(seen, bytes);
}

static void an_ask_that_is_not_answered_gets_an_error(void **state) {
    cluster_actor_ref actor = start(PROBE(), "a");
    int failure = -EIO;

    assert_error(cluster_actor_ask(actor, PROBE_IGNORE, NULL, 0, TEST_TIMEOUT_NS, NULL),
                 -ECANCELED);
    assert_contains(cluster_strerror(-ECANCELED), "dropped");

    /* One is kept, one is being handled and one waits. */
    send_ask(actor, PROBE_KEEP, "");
    assert_ok(cluster_actor_send(actor, noted_ask(PROBE_RETURN, &failure, sizeof(failure)), 0));
    send_ask(actor, PROBE_NOTE, "lost");
    assert_diary("-a ECONNRESET ECONNRESET ECANCELED +a");

    send_ask(actor, PROBE_NOTE, "lost");
    assert_ok(cluster_supervisor_stop(stage.root, actor, CLUSTER_STOP_SHUTDOWN));
    assert_diary("-a ESHUTDOWN");
}

static void an_ask_can_time_out_and_its_late_answer_is_dropped(void **state) {
    cluster_actor_ref actor = start(PROBE(), "a");

    assert_error(cluster_actor_ask(actor, PROBE_KEEP, NULL, 0, 5 * CLUSTER_MSEC, NULL), -ETIMEDOUT);
    make_return(actor, CLUSTER_STOP_NORMAL);
    assert_diary("-a");
}

enum {
    ASK_OTHER = 100,
    ANSWER
};

static int ask_other(cluster_actor *self, cluster_message *message, void *state) {
    cluster_actor_ref *other = state;
    cluster_message *ask;
    size_t size;
    const char *bytes = cluster_message_data(message, &size);

    if (cluster_message_type(message) == ANSWER) {
        diary_write("answer:%d:%.*s", cluster_message_status(message), (int)size, bytes);
        return 0;
    }

    diary_write("%d", cluster_actor_ask(*other, PROBE_COUNT, NULL, 0, CLUSTER_FOREVER, NULL));
    for (int i = 0; i < 2; i++) {
        assert_ok(cluster_message_new(i ? PROBE_IGNORE : PROBE_NOTE, "hi", 2, &ask));
        assert_ok(cluster_message_answer_to(ask, self, ANSWER));
        assert_ok(cluster_actor_send(*other, ask, 0));
    }
    return size > 0 ? -EIO : 0;
}

static void an_actor_gets_answers_as_messages_until_it_restarts(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = ask_other, .mailbox_capacity = 1};
    cluster_actor_ref other = start(PROBE(), "other");
    cluster_actor_ref asker = spawn(stage.root, &spec, &other);

    assert_ok(cluster_actor_tell(asker, ASK_OTHER, NULL, 0));
    assert_diary(test_format("%d hi answer:0:hi answer:%d:", -EDEADLK, -ECANCELED));

    assert_ok(cluster_actor_tell(asker, ASK_OTHER, "and fail", 8));
    assert_diary(test_format("%d hi", -EDEADLK));
}

static cluster_actor_ref start_full(cluster_overflow overflow) {
    cluster_actor_ref actor = start(PROBE(.mailbox_capacity = 2, .overflow = overflow), "a");

    send_ask(actor, PROBE_NOTE, "1");
    send_ask(actor, PROBE_NOTE, "2");
    return actor;
}

static void a_full_mailbox_rejects_and_the_sender_keeps_its_message(void **state) {
    cluster_actor_ref actor = start_full(CLUSTER_OVERFLOW_REJECT);
    cluster_message *third = noted_ask(PROBE_NOTE, "3", 1);

    assert_error(cluster_actor_send(actor, third, CLUSTER_FOREVER), -EAGAIN);
    assert_int_equal(observe(actor).mailbox_length, 2);
    assert_diary("1 2 =1 =2");
    assert_ok(cluster_actor_send(actor, third, 0));
    assert_diary("3 =3");
}

static void a_full_mailbox_drops_its_oldest(void **state) {
    cluster_actor_ref actor = start_full(CLUSTER_OVERFLOW_DROP_OLDEST);

    send_ask(actor, PROBE_NOTE, "3");
    assert_diary("2 3 ECANCELED =2 =3");
    assert_int_equal(observe(actor).dropped, 1);
}

static void a_full_mailbox_drops_the_newest(void **state) {
    cluster_actor_ref actor = start_full(CLUSTER_OVERFLOW_DROP_NEWEST);

    send_ask(actor, PROBE_NOTE, "3");
    assert_diary("1 2 ECANCELED =1 =2");
    assert_int_equal(observe(actor).dropped, 1);
}

static void blocking_on_the_schedulers_thread_makes_room_by_running_it(void **state) {
    cluster_actor_ref actor = start_full(CLUSTER_OVERFLOW_BLOCK);

    assert_error(tell_note(actor, "no"), -EAGAIN);
    assert_ok(cluster_actor_send(actor, noted_ask(PROBE_NOTE, "3", 1), CLUSTER_FOREVER));
    assert_diary("1 2 =1 =2 3 =3");
}

static int flood_self(cluster_actor *self, cluster_message *message, void *state) {
    int r = 0;

    while (r == 0) {
        assert_ok(cluster_message_new(0, NULL, 0, &message));
        r = cluster_actor_send(cluster_actor_self(self), message, CLUSTER_FOREVER);
    }
    cluster_message_free(message);
    diary_write("%s", strerrorname_np(-r));
    return CLUSTER_STOP_NORMAL;
}

static void blocking_in_a_handler_is_rejected(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = flood_self,
                               .overflow = CLUSTER_OVERFLOW_BLOCK};

    assert_ok(cluster_actor_tell(start(&spec, NULL), 0, NULL, 0));
    assert_diary("EAGAIN");
}

struct alarm {
    uint64_t timeout_ns;
    uint64_t armed_ns;
    int rings;
};

static int arm(cluster_actor *self, cluster_message *message, void *state) {
    struct alarm *alarm = state;

    alarm->armed_ns = clock_now_ns();
    return cluster_actor_set_timeout(self, alarm->timeout_ns);
}

static int ring_twice(cluster_actor *self, void *state) {
    struct alarm *alarm = state;

    if (clock_now_ns() - alarm->armed_ns < alarm->timeout_ns)
        diary_write("early");
    alarm->armed_ns = clock_now_ns();
    return ++alarm->rings == 2 ? cluster_actor_set_timeout(self, CLUSTER_FOREVER) : 0;
}

static void timeouts_repeat_and_wake_the_descriptor(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = arm, .timeout = ring_twice,
                               .receive_timeout_ns = 1000 * CLUSTER_SEC};
    struct alarm alarms[40] = {0};

    stage_open(0, NULL);
    struct pollfd ready = {cluster_scheduler_fd(stage.scheduler), POLLIN};
    for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
        alarms[i].timeout_ns = (1 + i * 7 % 11) * CLUSTER_MSEC;
        assert_ok(cluster_actor_tell(spawn(stage.root, &spec, &alarms[i]), 0, NULL, 0));
    }
    for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
        while (alarms[i].rings < 2) {
            assert_int_equal(poll(&ready, 1, TEST_TIMEOUT_NS / CLUSTER_MSEC), 1);
            assert_ok(cluster_scheduler_dispatch(stage.scheduler));
        }
    }
    assert_diary("");
    assert_error(cluster_scheduler_wait(stage.scheduler, 25 * CLUSTER_MSEC), -ETIMEDOUT);
}

static int give_up(cluster_actor *self, void *state) {
    return CLUSTER_STOP_NORMAL;
}

static void the_specs_timeout_runs_without_any_message(void **state) {
    stage_open(0, NULL);
    cluster_actor_ref actor =
        spawn(stage.root, PROBE(.timeout = give_up, .receive_timeout_ns = CLUSTER_MSEC), "a");

    dispatch_until(observe(actor).lifecycle == CLUSTER_LIFECYCLE_STOPPED);
    assert_diary("+a -a");
}

static int spin(cluster_actor *self, cluster_message *message, void *state) {
    return cluster_actor_send(cluster_actor_self(self), message, 0);
}

static void no_actor_starves_another_or_the_callers_loop(void **state) {
    cluster_actor_spec spinning = {sizeof(spinning), .handler = spin};
    cluster_actor_ref a = start(PROBE(.reductions = 2), "a");
    cluster_actor_ref b = spawn(stage.root, PROBE(.reductions = 3), "b");

    assert_diary("+b");
    for (int i = 0; i < 5; i++) {
        assert_ok(tell_note(a, "a"));
        assert_ok(tell_note(b, "b"));
    }
    assert_diary("a a b b b a a b b a");
    assert_int_equal(observe(a).yields, 2);
    assert_int_equal(observe(b).reductions_left, 1);

    assert_ok(cluster_actor_tell(spawn(stage.root, &spinning, NULL), 0, NULL, 0));
    assert_ok(cluster_scheduler_dispatch(stage.scheduler));
    assert_int_equal(ask_count(a), 1);
}

static int note_survivor(cluster_actor *self, void *userdata, void **state) {
    if (*state)
        diary_write("found:%s", (char *)*state);
    else if (cluster_actor_alloc(self, 5, state) == 0)
        memcpy(*state, "kept", 5);
    return 0;
}

/* A message's type is a size to allocate, 0 to reset the arena, or 1 to fail. */
static int allocate(cluster_actor *self, cluster_message *message, void *state) {
    uint64_t size = cluster_message_type(message);
    void *memory;

    if (size == 1)
        return -EIO;
    if (size == 0)
        cluster_actor_reset_arena(self);
    int r = size ? cluster_actor_alloc(self, size, &memory) : 0;
    if (r == 0 && size)
        memset(memory, 1, size);
    return r < 0 ? cluster_message_fail(message, r) : cluster_message_reply(message, NULL, 0);
}

#define ask_simply(actor, type) cluster_actor_ask(actor, type, NULL, 0, TEST_TIMEOUT_NS, NULL)

static void an_arena_is_bounded_and_follows_its_reset_rule(void **state) {
    const size_t after_use[] = {128, 0, 128}, after_restart[] = {16, 0, 128};
    cluster_actor_spec spec = {sizeof(spec), .setup = note_survivor, .handler = allocate,
                               .arena_max_bytes = 128};

    stage_open(0, NULL);
    for (; spec.arena_reset <= CLUSTER_ARENA_ON_STOP; spec.arena_reset++) {
        cluster_actor_ref actor = spawn(stage.root, &spec, NULL);

        assert_error(ask_simply(actor, 129), -EDQUOT);
        assert_error(ask_simply(actor, UINT64_MAX), -EDQUOT);
        assert_ok(ask_simply(actor, 20));
        assert_ok(ask_simply(actor, 80));
        assert_int_equal(observe(actor).arena_bytes, after_use[spec.arena_reset]);
        assert_error(ask_simply(actor, 2), after_use[spec.arena_reset] ? -EDQUOT : 0);

        assert_error(ask_simply(actor, 1), -ECONNRESET);
        assert_diary(spec.arena_reset == CLUSTER_ARENA_ON_STOP ? "found:kept" : "");
        assert_int_equal(observe(actor).arena_bytes, after_restart[spec.arena_reset]);
        assert_ok(ask_simply(actor, 0));
        assert_int_equal(observe(actor).arena_bytes, 0);
    }
}

static void a_bad_spec_is_refused_by_its_field(void **state) {
    const struct {
        const cluster_actor_spec *spec;
        const char *field;
    } cases[] = {
        {&(cluster_actor_spec){0}, "size"},
        {&(cluster_actor_spec){sizeof(cluster_actor_spec)}, "handler"},
        {PROBE(.name = "a\033b"), "name"},
        {PROBE(.restart = 3), "restart"},
        {PROBE(.overflow = -1), "overflow"},
        {PROBE(.observe = 3), "observe"},
        {PROBE(.receive_timeout_ns = 1), "receive_timeout_ns"},
        {PROBE(.arena_reset = CLUSTER_ARENA_ON_STOP), "arena_reset"},
        {PROBE(.deadly_threshold = 65), "deadly_threshold"},
        {PROBE(.quarantine = true, .restart = CLUSTER_RESTART_TEMPORARY), "quarantine"},
        {PROBE(.no_tombstones = true, .digest_payload = true), "no_tombstones"},
    };

    stage_open(0, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_error(cluster_supervisor_spawn(stage.root, cases[i].spec, NULL, NULL), -EINVAL);
        assert_contains(cluster_strerror(-EINVAL), cases[i].field);
    }
    assert_int_equal(inspect(stage.root).children, 0);
}

static int use_in_child(void *actor) {
    assert_error(tell_note(*(cluster_actor_ref *)actor, "child"), -ECHILD);
    assert_error(cluster_scheduler_dispatch(stage.scheduler), -ECHILD);
    stage_close();
    assert_string_equal(diary_read(), "");
    return 0;
}

static void a_forked_child_is_refused_and_harms_nothing(void **state) {
    cluster_actor_ref actor = start(PROBE(), "a");

    assert_ok(tell_note(actor, "parent"));
    assert_status(child_wait(child_fork(use_in_child, &actor)), 0);
    assert_diary("parent");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(messages_arrive_in_order_between_setup_and_destroy),
        TEST(a_message_and_its_ask_pass_on_without_a_copy),
        TEST(an_ask_that_is_not_answered_gets_an_error),
        TEST(an_ask_can_time_out_and_its_late_answer_is_dropped),
        TEST(an_actor_gets_answers_as_messages_until_it_restarts),
        TEST(a_full_mailbox_rejects_and_the_sender_keeps_its_message),
        TEST(a_full_mailbox_drops_its_oldest),
        TEST(a_full_mailbox_drops_the_newest),
        TEST(blocking_on_the_schedulers_thread_makes_room_by_running_it),
        TEST(blocking_in_a_handler_is_rejected),
        TEST(timeouts_repeat_and_wake_the_descriptor),
        TEST(the_specs_timeout_runs_without_any_message),
        TEST(no_actor_starves_another_or_the_callers_loop),
        TEST(an_arena_is_bounded_and_follows_its_reset_rule),
        TEST(a_bad_spec_is_refused_by_its_field),
        TEST(a_forked_child_is_refused_and_harms_nothing),
    };

    return RUN_TESTS(tests);
}
