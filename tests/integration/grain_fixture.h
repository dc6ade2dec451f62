/* A grain whose state is a text, on the scheduler of actor_fixture.h. */
#pragma once

#include <cluster/grain.h>

#include "actor_fixture.h"

#define STORE_OPTIONS(...) \
    (&(cluster_store_options){.size = sizeof(cluster_store_options), __VA_ARGS__})

#define PAGE(...)           \
    (&(cluster_grain_spec){ \
        .size = sizeof(cluster_grain_spec), .name = "page", .handler = page_handle, __VA_ARGS__})

#define ID(number) ((cluster_grain_id){number})

enum {
    PAGE_READ = 1, /* replies with the state */
    PAGE_APPEND,   /* adds its bytes to the state, and replies with that */
    PAGE_SET,      /* replaces the state, and replies with nothing */
    PAGE_SPOIL,    /* appends and replies, and then fails */
    PAGE_REFUSE,   /* answers with -EDOM */
};

int page_handle(cluster_actor *self, cluster_message *message, void *state);

struct shelf {
    cluster_store *store;
    cluster_grain_type *pages;
};

extern struct shelf shelf;

/* Frees the previous store, and opens the stage if need be. NULL options mean the test's folder. */
void shelf_open(const cluster_store_options *options, const cluster_grain_spec *spec);

cluster_store_status shelf_status(void);

/* Asks, and gives the reply, or the name of the error. */
char *page_ask(cluster_grain_id id, uint64_t type, const char *text);

#define page_read(id)         page_ask(id, PAGE_READ, "")
#define page_append(id, text) page_ask(id, PAGE_APPEND, text)

/* Sends a noted_ask(). */
void page_send(cluster_grain_id id, uint64_t type, const char *text);

/* For a forked child: leaves the inherited scheduler alone. NULL means the test's folder. */
void open_anew(const char *path);

/* Forks a child, and waits until that calls report_and_stay(). */
struct child *start_until_ready(int (*function)(void *));
_Noreturn void report_and_stay(void);

void kill_and_reap(struct child *child);
