#include "grain_fixture.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

struct shelf shelf;

static int append(cluster_actor *self, const void *data, size_t size) {
    size_t old_size;
    const void *old = cluster_grain_state(self, &old_size);
    CLEANUP(freep) char *joined = malloc(old_size + size + 1);

    if (!joined)
        return -ENOMEM;
    memcpy(joined, old ?: "", old_size);
    memcpy(joined + old_size, data, size);
    return cluster_grain_set_state(self, joined, old_size + size);
}

int page_handle(cluster_actor *self, cluster_message *message, void *state) {
    uint64_t type = cluster_message_type(message);
    size_t size;
    const void *data = cluster_message_data(message, &size);
    int r = type == PAGE_REFUSE ? -EDOM : 0;

    if (type == PAGE_SET)
        return cluster_grain_set_state(self, data, size) ?: cluster_message_reply(message, NULL, 0);
    if (type == PAGE_APPEND || type == PAGE_SPOIL)
        r = append(self, data, size);
    if (r < 0)
        return cluster_message_fail(message, r);

    data = cluster_grain_state(self, &size);
    r = cluster_message_reply(message, data, size);
    return type == PAGE_SPOIL ? -EIO : r;
}

static void forget(void *unused) {
    shelf = (struct shelf){0};
}

void shelf_open(const cluster_store_options *options, const cluster_grain_spec *spec) {
    const cluster_store_options *usual = STORE_OPTIONS(.path = test_path("store"));

    if (stage.scheduler)
        cluster_store_free(TAKE(shelf.store));
    else
        stage_open(0, NULL);
    test_defer(forget, NULL);
    assert_ok(cluster_store_open(stage.scheduler, options ?: usual, &shelf.store));
    assert_ok(cluster_store_add_type(shelf.store, spec, NULL, &shelf.pages));
}

cluster_store_status shelf_status(void) {
    cluster_store_status status = {sizeof(status)};

    assert_ok(cluster_store_inspect(shelf.store, &status));
    return status;
}

char *page_ask(cluster_grain_id id, uint64_t type, const char *text) {
    cluster_message *reply;
    size_t size;

    int r = cluster_grain_ask(shelf.pages, id, type, text, strlen(text), TEST_TIMEOUT_NS, &reply);
    if (r < 0)
        return test_format("%s", strerrorname_np(-r));

    const char *bytes = cluster_message_data(reply, &size);
    char *copy = memcpy(test_alloc(size + 1), bytes, size);
    cluster_message_free(reply);
    return copy;
}

void page_send(cluster_grain_id id, uint64_t type, const char *text) {
    assert_ok(cluster_grain_send(shelf.pages, id, noted_ask(type, text, strlen(text)), 0));
}

void open_anew(const char *path) {
    stage.scheduler = NULL;
    shelf_open(STORE_OPTIONS(.path = path ?: test_path("store")), PAGE());
}

_Noreturn void report_and_stay(void) {
    puts("ready");
    fflush(stdout);
    for (;;)
        pause();
}

struct child *start_until_ready(int (*function)(void *)) {
    struct child *child = child_fork(function, NULL);

    child_wait_line(child, "ready");
    return child;
}

void kill_and_reap(struct child *child) {
    child_signal(child, SIGKILL);
    child_wait(child);
}
