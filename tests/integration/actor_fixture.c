#include "actor_fixture.h"

#include <poll.h>
#include <pthread.h>
#include <stdio.h>

struct stage stage;

static pthread_mutex_t diary_lock = PTHREAD_MUTEX_INITIALIZER;
static char diary[4096];

void diary_write(const char *format, ...) {
    char entry[128];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(entry, sizeof(entry), format, arguments);
    va_end(arguments);

    pthread_mutex_lock(&diary_lock);
    size_t used = strlen(diary);
    snprintf(diary + used, sizeof(diary) - used, "%s%s", used > 0 ? " " : "", entry);
    pthread_mutex_unlock(&diary_lock);
}

char *diary_read(void) {
    pthread_mutex_lock(&diary_lock);
    char *text = test_format("%s", diary);
    diary[0] = '\0';
    pthread_mutex_unlock(&diary_lock);
    return text;
}

struct probe {
    const char *name;
    int count;
    cluster_message *kept;
};

int probe_setup(cluster_actor *self, void *userdata, void **state) {
    struct probe *probe = calloc(1, sizeof(*probe));
    if (!probe)
        return -ENOMEM;

    probe->name = userdata;
    diary_write("+%s", probe->name);
    *state = probe;
    return 0;
}

int probe_handle(cluster_actor *self, cluster_message *message, void *state) {
    struct probe *probe = state;
    size_t size;
    void *data = cluster_message_data(message, &size);

    switch (cluster_message_type(message)) {
    case PROBE_NOTE:
        diary_write("%.*s", (int)size, (char *)data);
        return cluster_message_reply(message, data, size);
    case PROBE_COUNT:
        probe->count++;
        return cluster_message_reply(message, &probe->count, sizeof(probe->count));
    case PROBE_RETURN:
        return *(int *)data;
    case PROBE_KEEP:
        cluster_message_keep(message);
        probe->kept = message;
        return 0;
    default:
        return 0;
    }
}

void probe_destroy(cluster_actor *self, cluster_stop_reason reason, void *state) {
    struct probe *probe = state;

    diary_write("-%s", probe->name);
    cluster_message_free(probe->kept);
    free(probe);
}

void stage_close(void) {
    cluster_scheduler_free(TAKE(stage.scheduler));
}

static void close_at_teardown(void *unused) {
    stage_close();
}

void stage_open(size_t threads, const cluster_supervisor_options *options) {
    cluster_scheduler_options scheduling = {sizeof(scheduling), threads};

    diary_read();
    assert_ok(cluster_scheduler_new(&scheduling, &stage.scheduler));
    test_defer(close_at_teardown, NULL);
    assert_ok(cluster_supervisor_new(stage.scheduler, options, &stage.root));
}

void settle(void) {
    struct pollfd ready = {cluster_scheduler_fd(stage.scheduler), POLLIN};

    while (poll(&ready, 1, 0) > 0)
        assert_ok(cluster_scheduler_dispatch(stage.scheduler));
}

cluster_actor_ref spawn(cluster_supervisor *supervisor, const cluster_actor_spec *spec,
                        const void *userdata) {
    cluster_actor_ref actor;

    assert_ok(cluster_supervisor_spawn(supervisor, spec, (void *)userdata, &actor));
    return actor;
}

cluster_actor_status observe(cluster_actor_ref actor) {
    cluster_actor_status status = {sizeof(status)};

    assert_ok(cluster_supervisor_inspect_actor(stage.root, actor, &status));
    return status;
}

cluster_supervisor_status inspect(cluster_supervisor *supervisor) {
    cluster_supervisor_status status = {sizeof(status)};

    assert_ok(cluster_supervisor_inspect(supervisor, &status));
    return status;
}

cluster_tombstone latest_tombstone(cluster_supervisor *supervisor) {
    cluster_tombstone tombstone = {sizeof(tombstone)};

    assert_ok(cluster_supervisor_tombstone(supervisor, 0, &tombstone));
    return tombstone;
}

int tell_note(cluster_actor_ref actor, const char *text) {
    return cluster_actor_tell(actor, PROBE_NOTE, text, strlen(text));
}

void make_return(cluster_actor_ref actor, int result) {
    assert_ok(cluster_actor_tell(actor, PROBE_RETURN, &result, sizeof(result)));
}

int ask_count(cluster_actor_ref actor) {
    cluster_message *reply;

    assert_ok(cluster_actor_ask(actor, PROBE_COUNT, NULL, 0, TEST_TIMEOUT_NS, &reply));
    int count = *(int *)cluster_message_data(reply, NULL);
    cluster_message_free(reply);
    return count;
}

static void note_answer(cluster_message *answer, int status, void *userdata) {
    size_t size;
    const char *bytes = cluster_message_data(answer, &size);

    diary_write("%s%.*s", status < 0 ? strerrorname_np(-status) : "=", (int)size, bytes);
}

cluster_message *noted_ask(uint64_t type, const void *data, size_t size) {
    cluster_message *message;

    assert_ok(cluster_message_new(type, data, size, &message));
    assert_ok(cluster_message_on_answer(message, note_answer, NULL));
    return message;
}
