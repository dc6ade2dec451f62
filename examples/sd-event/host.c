/*
 * Drives a hub from someone else's event loop. All that takes is one descriptor to poll and one
 * function to call. Here an sd-event timer makes three calls, each with a deadline.
 *
 * Usage: sd-event-host PLUGIN...
 */
#include <errno.h>
#include <stdio.h>
#include <systemd/sd-event.h>

#include <cluster/cluster.h>

#define METHOD_ECHO 1
#define CALLS       3
#define INTERVAL_US 20000

struct app {
    sd_event *event;
    cluster_peer *plugin;
    uint32_t answered;
};

static int check(struct app *app, int r) {
    if (r >= 0)
        return 0;

    fprintf(stderr, "sd-event-host: %s\n", cluster_strerror(r));
    return sd_event_exit(app->event, 1);
}

static int on_readable(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    struct app *app = userdata;

    return check(app, cluster_loop_dispatch(cluster_peer_loop(app->plugin)));
}

static int call_later(struct app *app);

static void on_answer(cluster_call *call, int status, void *userdata) {
    struct app *app = userdata;
    size_t size;
    const void *result = cluster_call_result(call, &size);
    cluster_reader reader = cluster_reader_make(result, size);

    if (status == 0) {
        printf("the plugin answered %u\n", cluster_reader_u32(&reader));
        status = ++app->answered < CALLS ? call_later(app) : sd_event_exit(app->event, 0);
    }
    check(app, status);
    cluster_call_free(call);
}

/* With a timeout of 0, nothing in the library waits. */
static int on_timer(sd_event_source *source, uint64_t now_us, void *userdata) {
    struct app *app = userdata;
    uint8_t arguments[CLUSTER_POSTCARD_LENGTH_MAX];
    cluster_writer writer = cluster_writer_make(arguments, sizeof(arguments));
    cluster_call *call = NULL;
    size_t size;

    cluster_writer_u32(&writer, app->answered + 1);
    int r = cluster_writer_finish(&writer, &size);
    if (r == 0)
        r = cluster_call_new(app->plugin, METHOD_ECHO, &call);
    if (r == 0)
        r = cluster_call_set_deadline(call, 10 * CLUSTER_SEC);
    if (r == 0)
        r = cluster_call_send(call, arguments, size, 0);
    if (r == 0) {
        cluster_call_on_done(call, on_answer, app);
        return 0;
    }

    /* The plugin may still be starting. */
    cluster_call_free(call);
    return check(app, r == -EAGAIN ? call_later(app) : r);
}

static int call_later(struct app *app) {
    return sd_event_add_time_relative(app->event, NULL, CLOCK_MONOTONIC, INTERVAL_US, 1, on_timer,
                                      app);
}

int main(int argc, char *argv[]) {
    struct app app = {0};
    cluster_loop *loop = NULL;
    cluster_hub *hub = NULL;

    if (argc < 2) {
        fputs("Usage: sd-event-host PLUGIN...\n", stderr);
        return 2;
    }

    int r = sd_event_default(&app.event);
    if (r >= 0)
        r = cluster_loop_new(&loop);
    if (r >= 0)
        r = cluster_hub_new(loop, NULL, &hub);
    if (r >= 0)
        r = cluster_hub_spawn(hub, argv + 1, NULL, &app.plugin);
    if (r >= 0)
        r = sd_event_add_io(app.event, NULL, cluster_loop_fd(loop), EPOLLIN, on_readable, &app);
    if (r >= 0)
        r = call_later(&app);
    if (r >= 0)
        r = sd_event_loop(app.event);
    if (r < 0)
        fprintf(stderr, "sd-event-host: %s\n", cluster_strerror(r));

    cluster_peer_unref(app.plugin);
    cluster_hub_free(hub);
    cluster_loop_free(loop);
    sd_event_unref(app.event);
    return r != 0;
}
