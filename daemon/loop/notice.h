/* Notices to the service manager that started us. If none listens, they go nowhere. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The obstacle to whatever a build without libsystemd lacks. */
#define BUILT_WITHOUT_SYSTEMD \
    "this clusterd was built without systemd; build it with -Dsystemd=enabled"

/* Why no manager hears us, or NULL if one does. */
const char *notice_obstacle(void);

/* The text is lines of KEY=VALUE, as for sd_notify(). */
void notice_send(const char *format, ...) __attribute__((format(printf, 1, 2)));
void notice_send_descriptors(const char *text, const int *fds, size_t n_fds);

/* How long the manager waits for each WATCHDOG=1, or 0 if it expects none. */
uint64_t notice_watchdog_ns(void);
