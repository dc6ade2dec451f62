/*
 * The D-Bus front: the operations of the control socket, for callers on a bus. Nothing else in the
 * daemon depends on it, and nothing here ever waits for the bus.
 */
#pragma once

struct api;
struct bus;

enum bus_kind {
    BUS_NONE,
    BUS_SYSTEM,
    BUS_SESSION,
};

/* The value of --bus. A build without D-Bus refuses every one. */
int bus_kind_parse(const char *name, enum bus_kind *ret);

/* Begins to connect, and does so again whenever the bus is back. BUS_NONE gives NULL. */
int bus_new(struct api *api, enum bus_kind kind, struct bus **ret);

/* The rest take NULL. */
void bus_free(struct bus *bus);

/* Comes after each turn of the reactor, any of which may have changed what there is to signal. */
void bus_review(struct bus *bus);

/* Why we cannot be reached on a bus, or NULL if we can. */
const char *bus_obstacle(const struct bus *bus);
