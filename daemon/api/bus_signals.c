/*
 * Change signals come from comparing each cluster's view with the last, shortly after the daemon
 * has done anything. So no change can be forgotten, none delays the work that caused it, and
 * nothing piles up for a bus that is slow.
 *
 * On the system bus they go only to subscribers who may read the cluster at that moment. A session
 * bus admits only an operator's user, who could eavesdrop anyway, so there they are broadcast.
 */
#include "api/bus_private.h"
#include "api/operations.h"
#include "base/clock.h"
#include "manifest/schema.h"

#define SURVEY_DELAY_NS (10 * CLUSTER_MSEC)

/* With many clusters the delay grows to this many times what a survey takes. */
#define SURVEY_RESPITE 20

#define SUBSCRIBERS_PER_USER_MAX 32
#define SUBSCRIBERS_MAX          256 /* beyond which only operators can */

/* In these, a `destination` of NULL is everybody. */
static int new_signal(struct bus *bus, const char *destination, const char *path,
                      const char *interface, const char *name, sd_bus_message **ret) {
    int r = sd_bus_message_new_signal(bus->connection, ret, path, interface, name);

    return r < 0 || !destination ? r : sd_bus_message_set_destination(*ret, destination);
}

static void send_presence(struct bus *bus, const char *destination, const char *name,
                          bool present) {
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *signal = NULL;
    json_auto_t *path = bus_cluster_path(name);

    if (path &&
        new_signal(bus, destination, BUS_PATH, BUS_MANAGER_INTERFACE,
                   present ? "ClusterAdded" : "ClusterRemoved", &signal) >= 0 &&
        sd_bus_message_append(signal, "so", name, json_string_value(path)) >= 0)
        sd_bus_send(NULL, signal, NULL);
}

static int append_property(sd_bus_message *signal, const char *interface, const char *name,
                           const json_t *value) {
    const char *type = bus_property_type(interface, name);

    int r = sd_bus_message_open_container(signal, 'e', "sv");
    if (r >= 0)
        r = sd_bus_message_append(signal, "s", name);
    if (r >= 0)
        r = sd_bus_message_open_container(signal, 'v', type);
    if (r >= 0)
        r = bus_append(signal, type, value);
    if (r >= 0)
        r = sd_bus_message_close_container(signal);
    return r < 0 ? r : sd_bus_message_close_container(signal);
}

static void send_properties(struct bus *bus, const char *destination, const char *path,
                            const json_t *before, json_t *now) {
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *signal = NULL;
    const char *interface = bus_interface_of(now);
    const char *name;
    json_t *value;

    int r = new_signal(bus, destination, path, DRIVER ".Properties", "PropertiesChanged", &signal);
    if (r >= 0)
        r = sd_bus_message_append(signal, "s", interface);
    if (r >= 0)
        r = sd_bus_message_open_container(signal, 'a', "{sv}");
    json_object_foreach (now, name, value)
        if (r >= 0 && !json_equal(json_object_get(before, name), value))
            r = append_property(signal, interface, name, value);
    if (r >= 0 && sd_bus_message_close_container(signal) >= 0 &&
        sd_bus_message_append(signal, "as", 0) >= 0)
        sd_bus_send(NULL, signal, NULL);
}

/* Either view is NULL if the cluster is not there for that destination. */
static void send_change(struct bus *bus, const char *destination, const char *name,
                        const json_t *before, json_t *now) {
    const char *path;
    json_t *properties;

    if (!before != !now)
        send_presence(bus, destination, name, now != NULL);

    json_object_foreach (now, path, properties) {
        const json_t *former = json_object_get(before, path);

        if (before && !json_equal(former, properties))
            send_properties(bus, destination, path, former, properties);
    }
}

static bool may_read(const struct bus_call *call, const char *name) {
    return caller_assess_name(&call->caller, call->bus->api->registry, name).rights & RIGHT_READ;
}

static void tell_subscriber(struct bus_call *call, const char *name, const json_t *before,
                            json_t *now) {
    bool knew = json_object_get(call->known, name) != NULL;
    bool sees = now && may_read(call, name);

    send_change(call->bus, sd_bus_message_get_sender(call->message), name, knew ? before : NULL,
                sees ? now : NULL);
    if (sees)
        json_object_set_new(call->known, name, json_null());
    else
        json_object_del(call->known, name);
}

static void announce(struct bus *bus, const char *name, const json_t *before, json_t *now) {
    struct bus_call *call;

    if (bus->kind == BUS_SESSION)
        send_change(bus, NULL, name, before, now);
    list_for_each (call, &bus->lasting, node)
        if (call->known)
            tell_subscriber(call, name, before, now);
}

static json_t *view_all(const struct registry *registry) {
    json_t *views = json_object();
    struct cluster *cluster;

    list_for_each (cluster, &registry->clusters, node) {
        json_auto_t *status = report_status(cluster);

        views = json_with_key(views, cluster->name, bus_view(status));
    }
    return views;
}

static bool has_unsent(const struct bus *bus) {
    uint64_t unsent = 0;

    sd_bus_get_n_queued_write(bus->connection, &unsent);
    return unsent > 0;
}

static void survey(struct bus *bus) {
    uint64_t start_ns = clock_now_ns();
    const char *name;
    json_t *view;

    json_t *views = view_all(bus->api->registry);
    if (!views)
        return;

    json_object_foreach (bus->views, name, view)
        if (!json_object_get(views, name))
            announce(bus, name, view, NULL);
    json_object_foreach (views, name, view)
        if (bus->views && !json_equal(json_object_get(bus->views, name), view))
            announce(bus, name, json_object_get(bus->views, name), view);

    json_decref(bus->views);
    bus->views = views;
    bus->survey_delay_ns = max_u64(SURVEY_DELAY_NS, SURVEY_RESPITE * (clock_now_ns() - start_ns));
    if (has_unsent(bus))
        bus_wake(bus);
}

static bool has_listeners(const struct bus *bus) {
    struct bus_call *call;

    list_for_each (call, &bus->lasting, node)
        if (call->known)
            return true;
    return bus->kind == BUS_SESSION;
}

/* The survey is not made here but after the turn, so that its own turn does not cause another. */
static void on_survey_due(struct alarm *alarm) {
    container_of(alarm, struct bus, survey)->survey_is_due = true;
}

void bus_review(struct bus *bus) {
    if (!bus || !bus->views)
        return;

    if (!bus->survey_is_due) {
        if (list_empty(&bus->survey.node))
            alarm_set_after(&bus->survey, bus->survey_delay_ns);
        return;
    }

    bus->survey_is_due = false;
    if (!has_listeners(bus))
        bus_signals_stop(bus);
    else if (!has_unsent(bus))
        survey(bus);
}

void bus_signals_init(struct bus *bus) {
    alarm_init(&bus->survey, bus->api->registry->reactor, on_survey_due);
}

void bus_signals_start(struct bus *bus) {
    if (has_listeners(bus))
        survey(bus);
}

void bus_signals_stop(struct bus *bus) {
    alarm_cancel(&bus->survey);
    json_decref(TAKE(bus->views));
}

static struct bus_call *find_subscription(const struct bus_call *call) {
    struct bus_call *other;

    list_for_each (other, &call->bus->lasting, node)
        if (other->known && strcmp(sd_bus_message_get_sender(other->message),
                                   sd_bus_message_get_sender(call->message)) == 0)
            return other;
    return NULL;
}

static int check_subscriber(struct bus_call *call) {
    struct registry *registry = call->bus->api->registry;
    struct standing standing = caller_assess(&call->caller, registry, NULL);
    uid_t uid = call->caller.identity.uid;
    size_t in_all = 0, of_user = 0;
    struct bus_call *other;

    call->futile = !standing_is_known(standing);
    if (call->futile)
        return caller_deny(&call->caller, registry, "subscribe", "", "",
                           refuse_for_want_of(&standing, &call->caller, "subscribe"));

    list_for_each (other, &call->bus->lasting, node) {
        in_all += other->known != NULL;
        of_user += other->known && other->caller.identity.uid == uid;
    }
    if (of_user >= SUBSCRIBERS_PER_USER_MAX || (in_all >= SUBSCRIBERS_MAX && !standing.is_operator))
        return error_set(-EDQUOT, "uid %u has %zu subscriptions and can have no more; end some",
                         uid, of_user);
    return 0;
}

int bus_subscribe(struct bus_call *call) {
    struct bus *bus = call->bus;
    const char *name;
    json_t *view;

    if (find_subscription(call))
        return 0;

    int r = check_subscriber(call);
    if (r < 0 || bus->kind == BUS_SESSION)
        return r;

    /* It hears of all that happens from now on, and of nothing before. */
    survey(bus);
    call->known = bus->views ? json_object() : NULL;
    json_object_foreach (bus->views, name, view)
        if (may_read(call, name))
            call->known = json_with_key(call->known, name, json_null());
    return call->known ? 0 : error_no_memory();
}

void bus_unsubscribe(const struct bus_call *call) {
    struct bus_call *subscription = find_subscription(call);

    if (subscription)
        bus_call_free(subscription);
}
