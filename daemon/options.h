/* clusterd's command line. */
#pragma once

#include <limits.h>
#include <stddef.h>

#include "api/bus.h"

#define EXIT_USAGE 2

struct options {
    char runtime_dir[PATH_MAX];
    char trust_dir[PATH_MAX];
    const char *state_dir; /* or NULL */
    const char **manifests;
    size_t n_manifests;
    enum bus_kind bus;
};

/* Returns -1 to go on, or else the exit status, after having said all there is to say. */
int options_parse(struct options *options, int argc, char **argv);

/* Also for CLEANUP(). */
void options_deinit(struct options *options);
