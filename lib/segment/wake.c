#include "segment/wake.h"

#include <linux/futex.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"

/* While the kernel has no memory for a byte on the doorbell. */
#define RING_TRIES    10
#define RING_PAUSE_US 1000

static void futex_wake(const void *word) {
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void wake_announce_sleep(struct port *port, uint32_t how) {
    if (ring_untold(&port->in) > 0 || port->out.published != port->out.terminator)
        port_publish_tail(port);
    if (port->plain)
        return;

    /* The fence pairs with the one in wake_if(). */
    atomic_store_explicit(port->own_sleep, how, memory_order_relaxed);
    atomic_thread_fence(memory_order_seq_cst);
    port->announced_sleep = how;
}

bool wake_futex_wait(struct port *port, uint64_t timeout_ns) {
    struct timespec timeout = clock_timespec(timeout_ns);
    const void *word = port->plain ? &port->in.shared->head : port->own_sleep;
    uint32_t unchanged = port->plain ? port->in.head : port->announced_sleep;

    return syscall(SYS_futex, word, FUTEX_WAIT, unchanged, &timeout, NULL, 0) == 0 ||
           errno == EAGAIN;
}

/* A full doorbell is already rung, and a closed one is noticed by reading it. */
static bool try_ring(int doorbell) {
    return send(doorbell, "\1", 1, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0 ||
           (errno != ENOBUFS && errno != ENOMEM);
}

void wake_ring_doorbell(int doorbell) {
    for (int tries = 1; doorbell >= 0 && !try_ring(doorbell); tries++) {
        /* Hanging up takes no memory, and a lost link is better than a peer that never wakes. */
        if (tries == RING_TRIES) {
            shutdown(doorbell, SHUT_RDWR);
            return;
        }
        usleep(RING_PAUSE_US);
    }
}

int wake_drain_doorbell(int doorbell) {
    char rings[1024];

    ssize_t count = recv(doorbell, rings, sizeof(rings), MSG_DONTWAIT);
    if (count < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    return count > 0 ? 1 : -EPIPE;
}

void wake_sleeper(struct port *port) {
    /* Clearing the flag makes one system call do for a whole burst. */
    uint32_t how = atomic_exchange(port->other_sleep, 0);

    if (how & SLEEP_ON_FUTEX)
        futex_wake(port->other_sleep);
    else if (how & SLEEP_ON_DOORBELL)
        wake_ring_doorbell(port->doorbell);
}

void wake_plain_peer(struct port *port, const void *word) {
    futex_wake(word);
    wake_ring_doorbell(port->doorbell);
}
