/*
 * Notices that one process has stopped showing signs of life. A sign is a changed number in a page
 * that it shares with us, or a message that somebody passes on with watchdog_kick().
 */
#pragma once

#include <stdatomic.h>

#include "journal/stamp.h"
#include "loop/reactor.h"
#include "restart/vigil.h"
#include "segment/vitals.h"

struct watchdog {
    void (*bark)(struct watchdog *watchdog);
    uint64_t timeout_ns; /* 0 for none */
    struct vigil vigil;
    struct alarm alarm;

    uint64_t n_messages;
    int page;                    /* -1 until it is asked for */
    const struct vitals *vitals; /* the page, mapped */
    struct file_stamp stamp;     /* with no page: an adopted member has yet to hand it back */
};

/* It does not watch until watchdog_start(). */
void watchdog_init(struct watchdog *watchdog, struct reactor *reactor, uint64_t timeout_ns,
                   void (*bark)(struct watchdog *watchdog));
void watchdog_deinit(struct watchdog *watchdog);

/* The timeout counts from now. With 0 it stops watching. */
void watchdog_start(struct watchdog *watchdog, uint64_t timeout_ns);
void watchdog_kick(struct watchdog *watchdog);

/* Returns the page's descriptor, which stays the watchdog's. */
int watchdog_page(struct watchdog *watchdog);

/* Takes the descriptor if it is the page that is missing. */
void watchdog_take_back(struct watchdog *watchdog, int *page);
