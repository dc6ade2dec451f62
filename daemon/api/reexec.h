/*
 * Replacing the daemon's code in place. To the new code it is an adoption in which nothing was
 * lost: it is handed every descriptor that the journal speaks of, and its members are its children.
 */
#pragma once

#include "api/api.h"

/* What the daemon that executed us has passed on. */
struct bequest {
    int lock;   /* -1, like the client, if no daemon did */
    int client; /* who asked for it, and waits for our answer */
    uint32_t serial;
    int *fds;
    size_t n_fds;
};

/* At the start: notes where our program is, before anybody can replace it. */
void reexec_remember_path(void);

/* Whether we were run only to say if we could take over; reexec_answer_probe() says it. */
bool reexec_is_probe(void);
int reexec_answer_probe(const char *runtime_dir);

/* bequest_deinit() is needed also after a failure. Its user takes `lock` and `fds`. */
int bequest_take(struct bequest *bequest);
void bequest_deinit(struct bequest *bequest);

/* Tells the client that we have taken over, or the error and what follows from it. Once only. */
void bequest_answer(struct bequest *bequest, int error, const char *consequence);
