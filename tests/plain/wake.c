/* A plain peer's sleep. It has no timer to fall back on, so a wakeup that we fail to send shows. */
#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "plain/peer.h"
#include "support/test.h"

static bool uses_doorbell(const struct plain_peer *peer) {
    return peer->wake & PLAIN_WAKE_DOORBELL && peer->doorbell >= 0;
}

void plain_wake(struct plain_peer *peer, void *word) {
    if (peer->wake & PLAIN_WAKE_FUTEX)
        assert_syscall(syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0));
    /* It may be full, or closed by a side that has dropped us; neither is our concern here. */
    if (uses_doorbell(peer))
        send(peer->doorbell, "\1", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void sleep_on_futex(void *word, uint32_t seen) {
    struct timespec timeout = {.tv_sec = TEST_TIMEOUT_NS / CLUSTER_SEC};

    if (syscall(SYS_futex, word, FUTEX_WAIT, seen, &timeout, NULL, 0) < 0 && errno != EAGAIN &&
        errno != EINTR)
        test_fail("the plain peer got no futex wakeup: %m");
}

static void sleep_on_doorbell(int doorbell) {
    struct pollfd ring = {.fd = doorbell, .events = POLLIN};
    char bytes[256];

    if (assert_syscall(poll(&ring, 1, TEST_TIMEOUT_NS / CLUSTER_MSEC)) == 0)
        test_fail("the plain peer's doorbell did not ring");
    assert_syscall(read(doorbell, bytes, sizeof(bytes)));
}

void plain_sleep(struct plain_peer *peer, void *word, uint32_t seen, uint64_t deadline_ns) {
    if (test_has_passed(deadline_ns))
        test_fail("the plain peer waited in vain");

    /* A peer with both ways relies on each in turn. */
    bool futex = peer->wake & PLAIN_WAKE_FUTEX;
    if (peer->idle)
        peer->idle(peer->idle_argument);
    else if (uses_doorbell(peer) && (!futex || seen % 2 == 0))
        sleep_on_doorbell(peer->doorbell);
    else if (futex)
        sleep_on_futex(word, seen);
    else
        test_pause(deadline_ns);
}
