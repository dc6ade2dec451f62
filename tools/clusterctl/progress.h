/*
 * A line that says what we are waiting for, and for how long. It appears only if stderr is a
 * terminal and the wait is long enough to notice, and leaves no trace. Print nothing meanwhile.
 */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

#define PROGRESS_DETAIL_SIZE 512

struct progress_options {
    /* The daemon goes on with this if we are interrupted, and the user is told so. */
    bool outlasts_us;

    /* Called on another thread, to update what follows the text. False if it need not be again. */
    bool (*detail)(const void *userdata, char text[PROGRESS_DETAIL_SIZE]);
    const void *userdata;
};

/* These nest, and the outermost is shown. `options` may be NULL. */
void progress_begin(const struct progress_options *options, const char *format, ...) PRINTF(2, 3);
void progress_end(void);

/* For a command that has taken over the terminal. */
void progress_forbid(void);
