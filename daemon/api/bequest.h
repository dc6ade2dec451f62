/* What a daemon passes to the program that it executes. Its form is the same in every version. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define BEQUEST_VARIABLE                                                     \
    "CLUSTERD_BEQUEST" /* the number of an enclosure with a struct testament \
                        */

struct testament {
    int lock;
    int client;
    uint32_t serial;
    int fds[];
};

/* Sets the descriptor flags of all that it names. */
void testament_set_flags(const struct testament *testament, size_t n_fds, int flags);

/* The same, as the new program holds it. */
struct bequest {
    int lock;   /* -1, like the client, if no daemon did */
    int client; /* who asked for it, and waits for our answer */
    uint32_t serial;
    int *fds;
    size_t n_fds;
};

/* bequest_deinit() is needed also after a failure. Its user takes `lock` and `fds`. */
int bequest_take(struct bequest *bequest);
void bequest_deinit(struct bequest *bequest);

/* Tells the client that we have taken over, or the error and what follows from it. Once only. */
void bequest_answer(struct bequest *bequest, int error, const char *consequence);
