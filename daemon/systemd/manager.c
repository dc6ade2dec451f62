#include "systemd/manager.h"

#include <limits.h>
#include <stdio.h>
#include <sys/socket.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/macros.h"
#include "base/socket.h"

#define TIMEOUT_NS (10 * CLUSTER_SEC)

/* The variable is inherited by all that a service starts, but names only the first. */
static bool is_main_process(void) {
    const char *started = getenv("SYSTEMD_EXEC_PID");

    return started && strtol(started, NULL, 10) == getpid();
}

/* The manager's own socket, since a user need not have a bus. */
static int connect_to_manager(sd_bus *bus) {
    const char *folder = getenv("XDG_RUNTIME_DIR");
    char path[PATH_MAX];

    if (!folder)
        return -1;

    snprintf(path, sizeof(path), "%s/systemd/private", folder);
    CLEANUP(fd_close) int fd = socket_connect(path, SOCK_STREAM, clock_deadline(TIMEOUT_NS));
    if (fd < 0 || sd_bus_set_fd(bus, fd, fd) < 0)
        return -1;

    fd_take(&fd);
    sd_bus_set_method_call_timeout(bus, TIMEOUT_NS / 1000);
    return sd_bus_start(bus);
}

bool manager_has_delegated(void) {
    CLEANUP(sd_bus_close_unrefp) sd_bus *bus = NULL;
    int delegated;

    return is_main_process() && sd_bus_new(&bus) >= 0 && connect_to_manager(bus) >= 0 &&
           sd_bus_get_property_trivial(bus, NULL, "/org/freedesktop/systemd1/unit/self",
                                       "org.freedesktop.systemd1.Service", "Delegate", NULL, 'b',
                                       &delegated) >= 0 &&
           delegated;
}
