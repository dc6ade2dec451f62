/* In place of notice.c, in a build without libsystemd. */
#include "loop/notice.h"

const char *notice_obstacle(void) {
    return BUILT_WITHOUT_SYSTEMD;
}

void notice_send(const char *format, ...) {
}

void notice_send_descriptors(const char *text, const int *fds, size_t n_fds) {
}

uint64_t notice_watchdog_ns(void) {
    return 0;
}
