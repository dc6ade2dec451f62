#include "loop/notice.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>

/* Well above the longest, which is the status line or the name of a descriptor. */
#define NOTICE_SIZE 512

const char *notice_obstacle(void) {
    return getenv("NOTIFY_SOCKET") ? NULL : "it does not listen; use clusterd.service";
}

void notice_send(const char *format, ...) {
    char text[NOTICE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    sd_notify(false, text);
}

void notice_send_descriptors(const char *text, const int *fds, size_t n_fds) {
    sd_pid_notify_with_fds(0, false, text, fds, (unsigned)n_fds);
}

uint64_t notice_watchdog_ns(void) {
    uint64_t timeout_us;

    return !notice_obstacle() && sd_watchdog_enabled(false, &timeout_us) > 0 ? timeout_us * 1000
                                                                             : 0;
}
