/*
 * The connection. While the bus's socket is absent, sd-bus waits for it with inotify, and a bus
 * that does not answer is waited for without a timer. Only one that turns us away is tried again by
 * the clock, each time after twice as long.
 */
#include <ctype.h>
#include <stdio.h>

#include "api/bus_private.h"
#include "base/clock.h"
#include "loop/log.h"

#define SYSTEM_ADDRESS "unix:path=/run/dbus/system_bus_socket"
#define FIRST_RETRY_NS (100 * CLUSTER_MSEC)

/* The members' turn comes after this many messages. */
#define MESSAGES_PER_TURN 32

/* A bus that leaves this many of our messages unread is no longer read either. */
#define UNSENT_MAX 1024

#define set_obstacle(bus, ...) snprintf((bus)->obstacle, sizeof((bus)->obstacle), __VA_ARGS__)

static char *address_in_folder(const char *folder) {
    char *address = malloc(sizeof("unix:path=/bus") + 3 * strlen(folder));
    if (!address)
        return NULL;

    char *end = stpcpy(address, "unix:path=");
    for (const unsigned char *at = (const unsigned char *)folder; *at; at++)
        end += snprintf(end, 4, isalnum(*at) || strchr("/-_.", *at) ? "%c" : "%%%02x", *at);
    stpcpy(end, "/bus");
    return address;
}

/* Of a list only the first counts, and without its guid, which changes when the bus restarts. */
static char *plain_address(const char *given) {
    char *address = strndup(given, strcspn(given, ";"));
    char *guid = address ? strstr(address, ",guid=") : NULL;

    if (guid) {
        const char *rest = strchrnul(guid + 1, ',');

        memmove(guid, rest, strlen(rest) + 1);
    }
    return address;
}

static int find_address(enum bus_kind kind, char **ret) {
    const char *variable =
        kind == BUS_SYSTEM ? "DBUS_SYSTEM_BUS_ADDRESS" : "DBUS_SESSION_BUS_ADDRESS";
    const char *given = secure_getenv(variable);
    const char *folder = secure_getenv("XDG_RUNTIME_DIR");

    /* Other transports can block, and do not say who is calling. */
    if (given && strncmp(given, "unix:", strlen("unix:")) != 0)
        return error_set(-EINVAL, "$%s is no unix: address; set it to one", variable);
    if (!given && kind == BUS_SESSION && !folder)
        return error_set(-ENOENT, "nothing says where the session bus is; set $%s", variable);

    if (given)
        *ret = plain_address(given);
    else
        *ret = kind == BUS_SYSTEM ? strdup(SYSTEM_ADDRESS) : address_in_folder(folder);
    return *ret ? 0 : error_no_memory();
}

static void disconnect(struct bus *bus) {
    source_stop(&bus->source);
    bus_call_drop_all(bus);
    bus_signals_stop(bus);
    bus->connection = sd_bus_close_unref(bus->connection);
}

static void try_again_later(struct bus *bus, int error) {
    if (!bus->refused)
        set_obstacle(bus, "no connection to the bus at %s: %s; see whether it runs", bus->address,
                     error_describe(error));
    if (bus->retry_ns == FIRST_RETRY_NS)
        log_line("%s", bus->obstacle);

    disconnect(bus);
    alarm_set_after(&bus->alarm, bus->retry_ns);
    bus->retry_ns = clock_add(bus->retry_ns, bus->retry_ns);
}

static int on_name_answer(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    struct bus *bus = userdata;

    if (!error) {
        if (bus->obstacle[0] != '\0')
            set_obstacle(bus, "another process owns " BUS_NAME " on the bus at %s; stop it",
                         bus->address);
    } else if (sd_bus_is_open(bus->connection) > 0) {
        set_obstacle(bus,
                     "the bus at %s refuses us the name " BUS_NAME " (%s); install " BUS_NAME
                     ".conf in /etc/dbus-1/system.d",
                     bus->address, error->name);
        bus->refused = true;
    }
    return 1;
}

static void on_driver_signal(struct bus *bus, sd_bus_message *signal) {
    const char *name;

    if (sd_bus_message_read(signal, "s", &name) <= 0)
        return;

    /* A connection's own name changes owner only when it comes and when it goes. */
    if (sd_bus_message_is_signal(signal, DRIVER, "NameOwnerChanged") > 0) {
        bus_call_drop_sender(bus, name);
    } else if (sd_bus_message_is_signal(signal, DRIVER, "NameAcquired") > 0 &&
               strcmp(name, BUS_NAME) == 0) {
        bus->obstacle[0] = '\0';
        bus->retry_ns = FIRST_RETRY_NS;
        bus_signals_start(bus);
    }
}

static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    struct bus *bus = userdata;

    if (sd_bus_message_is_method_call(message, NULL, NULL) > 0)
        return bus_call_admit(bus, message, error);
    if (sd_bus_message_is_signal(message, DRIVER, NULL) > 0 && bus_is_from_driver(message))
        on_driver_signal(bus, message);
    return 0;
}

static int configure(sd_bus *connection, const char *address) {
    int r = sd_bus_set_address(connection, address);

    if (r >= 0)
        r = sd_bus_set_bus_client(connection, true);
    if (r >= 0)
        r = sd_bus_set_watch_bind(connection, true);

    /* A descriptor that somebody sends can be slow to close. */
    if (r >= 0)
        r = sd_bus_negotiate_fds(connection, false);

    /* sd-bus would check callers itself, by blocking calls. bus_call_admit() does that instead. */
    return r < 0 ? r : sd_bus_set_trusted(connection, true);
}

static int start_connecting(struct bus *bus) {
    set_obstacle(bus, "the bus at %s is absent or does not answer; see whether it runs",
                 bus->address);
    bus->refused = false;

    int r = sd_bus_new(&bus->connection);
    if (r >= 0)
        r = configure(bus->connection, bus->address);
    if (r >= 0)
        r = sd_bus_add_filter(bus->connection, NULL, on_message, bus);
    if (r >= 0)
        r = bus_add_manager(bus);
    if (r >= 0)
        r = bus_add_objects(bus);
    if (r >= 0)
        r = sd_bus_start(bus->connection);
    return r < 0 ? r
                 : sd_bus_request_name_async(bus->connection, NULL, BUS_NAME, SD_BUS_NAME_QUEUE,
                                             on_name_answer, bus);
}

static void on_ready(struct source *source, uint32_t events);

static int await_work(struct bus *bus) {
    uint64_t timeout_us, unsent = 0;

    int events = sd_bus_get_events(bus->connection);
    if (events < 0)
        return events;

    sd_bus_get_n_queued_write(bus->connection, &unsent);
    if (sd_bus_is_ready(bus->connection) > 0 &&
        sd_bus_get_timeout(bus->connection, &timeout_us) >= 0 && timeout_us != UINT64_MAX)
        alarm_set(&bus->alarm, timeout_us * 1000);
    return source_start(&bus->source, bus->api->registry->reactor, sd_bus_get_fd(bus->connection),
                        unsent >= UNSENT_MAX ? POLLOUT : (uint32_t)events, on_ready);
}

static void serve(struct bus *bus) {
    int r = 1;

    /* sd-bus may close its descriptor, or swap it for another. */
    source_stop(&bus->source);
    alarm_cancel(&bus->alarm);

    for (int i = 0; r > 0 && i < MESSAGES_PER_TURN && !bus->refused; i++) {
        r = sd_bus_process(bus->connection, NULL);
        bus_call_settle(bus);
    }
    if (r == 0)
        r = await_work(bus);
    else if (r > 0)
        bus_wake(bus);

    if (r < 0 || bus->refused)
        try_again_later(bus, r);
}

static void on_ready(struct source *source, uint32_t events) {
    serve(container_of(source, struct bus, source));
}

static void on_alarm(struct alarm *alarm) {
    struct bus *bus = container_of(alarm, struct bus, alarm);

    int r = bus->connection ? 0 : start_connecting(bus);
    if (r < 0)
        try_again_later(bus, r);
    else
        serve(bus);
}

void bus_wake(struct bus *bus) {
    alarm_set_soon(&bus->alarm);
}

int bus_kind_parse(const char *name, enum bus_kind *ret) {
    if (strcmp(name, "system") == 0)
        *ret = BUS_SYSTEM;
    else if (strcmp(name, "session") == 0)
        *ret = BUS_SESSION;
    else
        return error_set(-EINVAL, "--bus takes system or session, not %s; see `clusterd --help`",
                         name);
    return 0;
}

int bus_new(struct api *api, enum bus_kind kind, struct bus **ret) {
    if (kind == BUS_NONE) {
        *ret = NULL;
        return 0;
    }

    struct bus *bus = malloc(sizeof(*bus));
    if (!bus)
        return error_no_memory();

    *bus = (struct bus){.api = api, .kind = kind, .retry_ns = FIRST_RETRY_NS};
    list_init(&bus->arriving);
    list_init(&bus->lasting);
    alarm_init(&bus->alarm, api->registry->reactor, on_alarm);
    bus_signals_init(bus);

    int r = find_address(kind, &bus->address);
    if (r < 0) {
        set_obstacle(bus, "%s", cluster_strerror(r));
        log_line("not on D-Bus: %s", bus->obstacle);
    } else {
        on_alarm(&bus->alarm);
    }
    *ret = bus;
    return 0;
}

void bus_free(struct bus *bus) {
    if (!bus)
        return;

    disconnect(bus);
    alarm_cancel(&bus->alarm);
    free(bus->address);
    free(bus);
}

const char *bus_obstacle(const struct bus *bus) {
    if (!bus)
        return "clusterd was not told to use one; start it with --bus";
    return bus->obstacle[0] != '\0' ? bus->obstacle : NULL;
}
