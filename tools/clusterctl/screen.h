/*
 * The whole terminal, for a live view. It is given back as it was found however the program ends,
 * and for as long as it is suspended. Ctrl-C exits with 0, also while the daemon keeps us waiting.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum screen_event {
    SCREEN_DUE,
    SCREEN_STALE, /* it was resized or resumed, and needs drawing again */
    SCREEN_QUIT,
};

void screen_enter(void);
void screen_leave(void);

/* Clears a row, counted from 0. What is written to stdout next goes there. */
void screen_line(size_t row);

/* Clears the rest, and shows it all at once. */
void screen_end(size_t rows_used);

enum screen_event screen_wait(uint64_t deadline_ns);
