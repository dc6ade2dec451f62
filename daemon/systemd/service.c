#include "systemd/service.h"

#include "loop/notice.h"
#include "registry/cluster.h"

/* A burst of events makes one status line, and never delays the restart that caused it. */
#define STATUS_DELAY_NS (50 * CLUSTER_MSEC)

#define HEARTBEATS_PER_TIMEOUT 3

static void send_status(const struct registry *registry, const char *before) {
    size_t counts[CLUSTER_REVOKED + 1] = {0};
    struct cluster *cluster;

    list_for_each (cluster, &registry->clusters, node)
        counts[cluster->state]++;
    notice_send("%sSTATUS=Clusters: %zu active, %zu forming, %zu revoking, %zu revoked", before,
                counts[CLUSTER_ACTIVE], counts[CLUSTER_FORMING], counts[CLUSTER_REVOKING],
                counts[CLUSTER_REVOKED]);
}

static void on_status_due(struct alarm *alarm) {
    struct service *service = container_of(alarm, struct service, status);

    send_status(service->registry, "");
    list_append(&service->registry->audit.waiters, &service->news.node);
}

static void on_news(struct waiter *waiter, void *audit) {
    alarm_set_after(&container_of(waiter, struct service, news)->status, STATUS_DELAY_NS);
}

/* It is an alarm and not a thread, so that a loop that is stuck is what it reports. */
static void on_heartbeat(struct alarm *alarm) {
    notice_send("WATCHDOG=1");
    alarm_set_after(alarm, container_of(alarm, struct service, heartbeat)->heartbeat_ns);
}

void service_start(struct service *service, struct registry *registry) {
    if (notice_obstacle())
        return;

    *service = (struct service){.registry = registry, .news.wake = on_news};
    alarm_init(&service->heartbeat, registry->reactor, on_heartbeat);
    alarm_init(&service->status, registry->reactor, on_status_due);
    list_append(&registry->audit.waiters, &service->news.node);
    send_status(registry, "READY=1\n");

    service->heartbeat_ns = notice_watchdog_ns() / HEARTBEATS_PER_TIMEOUT;
    if (service->heartbeat_ns > 0)
        on_heartbeat(&service->heartbeat);
}

void service_announce_stop(const struct service *service) {
    if (service->registry)
        send_status(service->registry, "STOPPING=1\n");
}

void service_deinit(struct service *service) {
    if (!service->registry)
        return;

    alarm_cancel(&service->heartbeat);
    alarm_cancel(&service->status);
    list_remove(&service->news.node);
    service->registry = NULL;
}
