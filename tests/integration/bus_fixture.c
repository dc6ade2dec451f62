#include "bus_fixture.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "machine.h"

static const char configuration[] =
    "<busconfig><listen>%s</listen><auth>EXTERNAL</auth>"
    "<limit name='max_replies_per_connection'>10000</limit>"
    "<policy context='default'><allow user='*'/>"
    "<allow send_destination='org.freedesktop.DBus'/><allow send_type='signal'/>"
    "<allow send_type='method_return'/><allow send_type='error'/>"
    "<allow receive_type='method_call'/><allow receive_type='method_return'/>"
    "<allow receive_type='error'/><allow receive_type='signal'/>"
    "</policy>"
    "<include>%s</include>%s</busconfig>";

void bus_point_here(void) {
    const char *address = test_format("unix:path=%s", test_path("bus/socket"));

    skip_unless_root("own a name on a system bus");
    if (!test_exists("/usr/bin/dbus-daemon") || !test_exists("/usr/bin/busctl"))
        test_skip("skipped: dbus-daemon or busctl is not installed");

    assert_syscall(chmod(test_folder(), 0755));
    test_write_text(test_path("bus/conf"), "");
    setenv("DBUS_SYSTEM_BUS_ADDRESS", address, 1);
    setenv("DBUS_SESSION_BUS_ADDRESS", address, 1);
}

struct child *bus_start(const char *rules) {
    bus_point_here();
    test_write_text(test_path("bus/conf"),
                    test_format(configuration, getenv("DBUS_SYSTEM_BUS_ADDRESS"),
                                test_source_path("systemd/system/" NAME ".conf"), rules ?: ""));

    struct child *bus = child_start(ARGV("dbus-daemon", "--nofork", "--nosyslog", "--print-address",
                                         "--config-file", test_path("bus/conf")));
    child_wait_line(bus, "unix:path=");
    return bus;
}

void bus_await_daemon(void) {
    wait_until(feature_is_in_use("dbus"));
}

struct child *bus_start_with_daemon(void) {
    struct child *bus = bus_start(NULL);

    daemon_start_on("system");
    bus_await_daemon();
    return bus;
}

static void disconnect(void *bus) {
    sd_bus_close_unref(bus);
}

sd_bus *bus_connect(void) {
    sd_bus *bus = NULL;

    assert_true(sd_bus_open_system(&bus) >= 0);
    test_defer(disconnect, bus);
    return bus;
}

/* The values of all strings and numbers, however deep they lie. */
static void print_values(sd_bus_message *message) {
    union {
        const char *text;
        uint32_t small;
        uint64_t large;
    } value;
    const char *contents;
    char type;

    for (int depth = 0; depth >= 0;) {
        if (sd_bus_message_peek_type(message, &type, &contents) <= 0) {
            if (depth-- > 0)
                sd_bus_message_exit_container(message);
        } else if (contents) {
            depth += sd_bus_message_enter_container(message, type, contents);
        } else if (sd_bus_message_read_basic(message, type, &value) > 0 && strchr("so", type)) {
            printf(" %s", value.text);
        } else {
            printf(" %ju", type == 't' ? value.large : value.small);
        }
    }
}

static int print_signal(sd_bus_message *signal, void *unused, sd_bus_error *error) {
    printf("%s %s", sd_bus_message_get_member(signal), sd_bus_message_get_path(signal));
    print_values(signal);
    puts(" .");
    fflush(stdout);
    return 0;
}

struct listening {
    uid_t uid;
    bool subscribe;
};

static volatile sig_atomic_t is_finishing;

static void finish(int signal) {
    is_finishing = true;
}

static int listen_to_daemon(void *argument) {
    const struct listening *listening = argument;

    signal(SIGUSR1, finish);
    become_user(listening->uid);

    sd_bus *bus = bus_connect();
    assert_true(sd_bus_add_match(bus, NULL, "type='signal',path_namespace='" ROOT "'", print_signal,
                                 NULL) >= 0);
    if (listening->subscribe)
        assert_true(sd_bus_call_method(bus, NAME, ROOT, MANAGER, "Subscribe", NULL, NULL, "") >= 0);
    puts("listening");
    fflush(stdout);

    while (!is_finishing)
        if (sd_bus_process(bus, NULL) == 0)
            sd_bus_wait(bus, 10000);

    /* The answer comes after all that the daemon sent before it. */
    assert_true(sd_bus_get_property(bus, NAME, ROOT, MANAGER, "Version", NULL,
                                    &(sd_bus_message *){NULL}, "s") >= 0);
    while (sd_bus_process(bus, NULL) > 0)
        continue;
    return 0;
}

struct child *listener_start(uid_t uid, bool subscribe) {
    struct child *listener = child_fork(listen_to_daemon, &(struct listening){uid, subscribe});

    child_wait_line(listener, "listening");
    return listener;
}

char *listener_finish(struct child *listener) {
    child_signal(listener, SIGUSR1);
    return assert_status(child_wait(listener), 0).out;
}
