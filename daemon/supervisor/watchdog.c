#include "supervisor/watchdog.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"

static uint64_t count_beats(const struct watchdog *watchdog) {
    /* Relaxed: nothing else is read on the strength of it. */
    return watchdog->n_messages +
           (watchdog->vitals ? atomic_load_explicit(&watchdog->vitals->beats, memory_order_relaxed)
                             : 0);
}

static void on_look(struct alarm *alarm) {
    struct watchdog *watchdog = container_of(alarm, struct watchdog, alarm);

    /* Kicks that we cannot see are no reason to kill. */
    if (watchdog->page < 0 && watchdog->stamp.inode != 0)
        watchdog_kick(watchdog);

    if (vigil_look(&watchdog->vigil, count_beats(watchdog), clock_now_ns()))
        watchdog->bark(watchdog);
    else
        alarm_set(alarm, watchdog->vigil.due_ns);
}

void watchdog_init(struct watchdog *watchdog, struct reactor *reactor, uint64_t timeout_ns,
                   void (*bark)(struct watchdog *watchdog)) {
    *watchdog = (struct watchdog){.bark = bark, .timeout_ns = timeout_ns, .page = -1};
    alarm_init(&watchdog->alarm, reactor, on_look);
}

void watchdog_deinit(struct watchdog *watchdog) {
    alarm_cancel(&watchdog->alarm);
    if (watchdog->vitals)
        munmap((void *)TAKE(watchdog->vitals), sizeof(struct vitals));
    fd_close(&watchdog->page);
}

void watchdog_start(struct watchdog *watchdog, uint64_t timeout_ns) {
    watchdog->timeout_ns = timeout_ns;
    alarm_cancel(&watchdog->alarm);
    if (timeout_ns == 0)
        return;

    vigil_begin(&watchdog->vigil, timeout_ns, count_beats(watchdog), clock_now_ns());
    alarm_set(&watchdog->alarm, watchdog->vigil.due_ns);
}

void watchdog_kick(struct watchdog *watchdog) {
    watchdog->n_messages++;
}

static int map_page(struct watchdog *watchdog, int *page) {
    void *vitals = mmap(NULL, sizeof(struct vitals), PROT_READ, MAP_SHARED, *page, 0);
    if (vitals == MAP_FAILED)
        return error_errno("cannot map a watchdog's page");

    watchdog->vitals = vitals;
    watchdog->stamp = stamp_memfd(*page);
    watchdog->page = fd_take(page);
    return watchdog->page;
}

void watchdog_take_back(struct watchdog *watchdog, int *page) {
    if (watchdog->page < 0 && stamp_fits_file(&watchdog->stamp, *page))
        map_page(watchdog, page);
}

int watchdog_page(struct watchdog *watchdog) {
    if (watchdog->page >= 0)
        return watchdog->page;

    /* Sealed, or the member could shrink it and have our next look end in SIGBUS. */
    CLEANUP(fd_close) int page = memfd_create("cluster-watchdog", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (page < 0 || ftruncate(page, sizeof(struct vitals)) < 0 ||
        fcntl(page, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) < 0)
        return error_errno("cannot create a watchdog's page");
    return map_page(watchdog, &page);
}
