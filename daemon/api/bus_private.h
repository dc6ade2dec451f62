/* What the files of the D-Bus front share. The XML in schemas/ describes the interfaces. */
#pragma once

#include <string.h>
#include <systemd/sd-bus.h>

#include "api/bus.h"
#include "api/order.h"

#define BUS_NAME              "org.libcluster.clusterd1"
#define BUS_PATH              "/org/libcluster/clusterd1"
#define BUS_CLUSTERS_PATH     BUS_PATH "/cluster"
#define BUS_MANAGER_INTERFACE BUS_NAME ".Manager"
#define BUS_CLUSTER_INTERFACE BUS_NAME ".Cluster"
#define BUS_MEMBER_INTERFACE  BUS_NAME ".Member"

/* The bus itself. */
#define DRIVER      "org.freedesktop.DBus"
#define DRIVER_PATH "/org/freedesktop/DBus"

struct bus {
    struct api *api;
    enum bus_kind kind;
    char *address;

    sd_bus *connection; /* NULL between attempts */
    struct source source;
    struct alarm alarm; /* for the connection's next work, or else the next attempt */
    uint64_t retry_ns;
    bool refused;                  /* the name */
    char obstacle[ERROR_TEXT_MAX]; /* empty while the name is ours */

    struct list arriving; /* calls that are yet to be run */
    struct list lasting;  /* calls that wait for their answer, and subscriptions */
    struct bus_call *current;
    sd_bus_slot *departures; /* a match, for as long as any call lasts */

    json_t *views; /* by cluster, as last signalled; NULL while nobody listens */
    struct alarm survey;
    bool survey_is_due;
    uint64_t survey_delay_ns;
};

/* One method call, from its arrival to its answer. A Subscribe() stays as the subscription. */
struct bus_call {
    struct bus *bus;
    struct list node;
    sd_bus_message *message;
    sd_bus_slot *query; /* to the bus, about the sender */
    bool identified;

    struct caller caller;
    struct charge charge;
    bool futile;

    struct order order;
    int (*answer)(sd_bus_message *reply, json_t *result);
    json_t *view;  /* of the cluster whose object it is addressed to */
    json_t *known; /* of a subscription: has a key for each cluster that it was told of */
};

/* In bus.c. Has the connection served soon, after something was sent from outside its handlers. */
void bus_wake(struct bus *bus);

static inline bool bus_is_from_driver(sd_bus_message *message) {
    return strcmp(sd_bus_message_get_sender(message) ?: "", DRIVER) == 0;
}

/* In bus_call.c. Holds a call back until its sender is known; then it is bus->current. */
int bus_call_admit(struct bus *bus, sd_bus_message *message, sd_bus_error *error);

/* After its handler: frees the current call, unless it lasts. */
void bus_call_settle(struct bus *bus);

/* Frees the lasting calls of a connection that has left the bus. */
void bus_call_drop_sender(struct bus *bus, const char *sender);
void bus_call_drop_all(struct bus *bus);
void bus_call_free(struct bus_call *call);

/* order_run(), in the call's name. */
int bus_call_order(struct bus_call *call, const struct control_request *request,
                   const int *enclosures, size_t n_enclosures);

/* Sends the order's result through `answer`, or the error. Does nothing for ORDER_PENDING. */
int bus_call_reply(struct bus_call *call, int result);

/* In bus_value.c. Appends one value: of a basic type, or an array of one or of a flat struct. */
int bus_append(sd_bus_message *message, const char *type, const json_t *value);

/* Sets a D-Bus error from one of ours, and returns it. */
int bus_fail(sd_bus_error *error, int cause);

/* In bus_manager.c. */
int bus_add_manager(struct bus *bus);

/* In bus_objects.c. */
int bus_add_objects(struct bus *bus);

/* A JSON string, or NULL. */
json_t *bus_cluster_path(const char *name);

/*
 * A cluster's view is its status as D-Bus shows it: for the path of each of its objects, the values
 * of that one's properties. NULL when out of memory.
 */
json_t *bus_view(const json_t *status);
const char *bus_interface_of(const json_t *properties);
const char *bus_property_type(const char *interface, const char *property);

/* In bus_signals.c. */
void bus_signals_init(struct bus *bus);
void bus_signals_start(struct bus *bus);
void bus_signals_stop(struct bus *bus);
int bus_subscribe(struct bus_call *call);
void bus_unsubscribe(const struct bus_call *call);
