/*
 * Where members' stdout and stderr go: to the journal if our own stderr does, else to a file for
 * each role. Nothing passes through us, so members print on undisturbed when we are gone.
 */
#pragma once

#include <jansson.h>
#include <sys/un.h>

#include "loop/reactor.h"
#include "registry/runtime.h"

/* What is kept of a role's output. Its file is cut back to this when it holds twice as much. */
#define OUTPUT_KEPT MIB

struct output {
    char journal[sizeof(struct sockaddr_un)]; /* the path of its socket; empty for files */

    char *path; /* of the files' folder */
    int folder;
    int inotify;
    struct source changes;
    struct alarm pause;
};

/* output_deinit() is needed also after a failure. */
int output_init(struct output *output, struct reactor *reactor, const struct runtime *runtime);
void output_deinit(struct output *output);

/* In these, `label` is "CLUSTER:ROLE". */

/* Returns the descriptor for a new process. */
int output_open(const struct output *output, const char *label);

/* Drops what was kept. */
void output_forget(const struct output *output, const char *label);

/* Where to read it: {"journal": IDENTIFIER} or {"file": PATH}; or {} if that path is not UTF-8.
 * NULL when out of memory. */
json_t *output_locate(const struct output *output, const char *label);
