/* Reading what clusterctl reports. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "support/daemon.h"

#define POLL_PAUSE_US 20000

static void release(void *json) {
    json_decref(json);
}

bool same_text(const char *a, const char *b) {
    return a && b && strcmp(a, b) == 0;
}

json_t *parse_json(const char *text) {
    json_error_t problem;

    json_t *value = json_loads(text, JSON_REJECT_DUPLICATES, &problem);
    if (!value)
        test_fail("%s in:\n%s", problem.text, text);
    test_defer(release, value);
    return value;
}

static char *dump(const json_t *value) {
    char *text = json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY);

    test_defer(free, text);
    return text;
}

json_t *field(const json_t *object, const char *key) {
    json_t *value = json_object_get(object, key);

    if (!value)
        test_fail("there is no \"%s\" in %s", key, object ? dump(object) : "nothing");
    return value;
}

const char *text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(field(object, key));

    if (!text)
        test_fail("\"%s\" is no string in %s", key, dump(object));
    return text;
}

long long number_at(const json_t *object, const char *key) {
    return json_integer_value(field(object, key));
}

char *dump_at(const json_t *object, const char *key) {
    return dump(field(object, key));
}

json_t *select_where(const json_t *array, const char *key, const char *text) {
    json_t *selected = parse_json("[]");
    json_t *item;
    size_t i;

    json_array_foreach (array, i, item)
        if (same_text(json_string_value(json_object_get(item, key)), text))
            json_array_append(selected, item);
    return selected;
}

/* Whoever gets the same answer again and again is waiting, and leaves the cores to others a while.
 */
static json_t *report(const char *command, const char *cluster) {
    static size_t last_size, repeats;
    char *text = ctl_routinely(ARGV(command, "--json", cluster));

    repeats = strlen(text) == last_size ? repeats + 1 : 0;
    last_size = strlen(text);
    if (repeats > 2)
        usleep(POLL_PAUSE_US);
    return parse_json(text);
}

const char *cluster_state(const char *cluster) {
    return text_at(report("status", cluster), "state");
}

size_t count_channels(const char *cluster) {
    return json_array_size(field(report("status", cluster), "channels"));
}

json_t *member_status(const char *cluster, const char *role) {
    return json_array_get(select_where(field(report("status", cluster), "members"), "role", role),
                          0);
}

pid_t member_pid(const char *cluster, const char *role) {
    return (pid_t)number_at(member_status(cluster, role), "pid");
}

pid_t member_standby(const char *cluster, const char *role) {
    return (pid_t)json_integer_value(json_object_get(member_status(cluster, role), "standby_pid"));
}

json_t *events_of_kind(const char *kind) {
    return select_where(report("events", NULL), "kind", kind);
}

json_t *await_member(const char *cluster, const char *role, const char *key, const char *value) {
    uint64_t deadline = test_deadline();
    json_t *member;

    while (!same_text(text_at(member = member_status(cluster, role), key), value))
        if (!test_pause(deadline))
            test_fail("the %s of %s never became %s: %s", key, role, value, dump(member));
    return member;
}

void await_state(const char *cluster, const char *state) {
    uint64_t deadline = test_deadline();
    json_t *status;

    while (!same_text(text_at(status = report("status", cluster), "state"), state))
        if (!test_pause(deadline))
            test_fail("%s never became %s: %s", cluster, state, dump(status));
}

bool process_is_alive(pid_t pid) {
    struct pollfd exit = {.fd = pidfd_open(pid, 0), .events = POLLIN};

    if (exit.fd < 0 && errno == EMFILE)
        test_fail("the test has used up its descriptors; raise `ulimit -Hn`");
    if (exit.fd < 0)
        return false;

    bool alive = poll(&exit, 1, 0) == 0;
    close(exit.fd);
    return alive;
}
