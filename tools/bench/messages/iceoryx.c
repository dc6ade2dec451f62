/* iceoryx: a publisher and a subscriber each way, polling, or with a wait set on one core. */
#include <fcntl.h>
#include <iceoryx_binding_c/api.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <unistd.h>

#include "base/cpu.h"
#include "messages/turn.h"
#include "process.h"

/* As in a channel of libcluster's: its ring, and what fits in its window of credit. */
#define QUEUE_SMALL 256
#define QUEUE_LARGE 4

#define ROUDI_SOCKET "/tmp/roudi"
#define PAUSE_US     1000
#define PAUSES_MAX   30000

static pid_t roudi;
static pid_t server;
static iox_pub_t publisher;
static iox_sub_t subscriber;
static iox_ws_t wait_set;

static bool write_setting(const char *path, const char *text) {
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return false;

    bool ok = write(fd, text, strlen(text)) >= 0;
    close(fd);
    return ok;
}

static bool enter_user_namespace(void) {
    char user[64];
    char group[64];

    snprintf(user, sizeof(user), "0 %u 1", (unsigned)geteuid());
    snprintf(group, sizeof(group), "0 %u 1", (unsigned)getegid());
    return unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_setting("/proc/self/uid_map", user) &&
           write_setting("/proc/self/setgroups", "deny") &&
           write_setting("/proc/self/gid_map", group);
}

/* The paths of iceoryx's daemon are fixed, so only folders of our own keep it private. */
static const char *missing(void) {
    if (!is_installed("iox-roudi"))
        return "iox-roudi is not installed";

    bool is_private = (unshare(CLONE_NEWNS) == 0 || enter_user_namespace()) &&
                      mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
                      mount("tmpfs", "/tmp", "tmpfs", 0, NULL) == 0 &&
                      mount("tmpfs", "/dev/shm", "tmpfs", 0, NULL) == 0;
    return is_private ? NULL : "a private iox-roudi needs root or user namespaces";
}

static bool await(bool (*condition)(void)) {
    for (int i = 0; i < PAUSES_MAX; i++) {
        if (condition())
            return true;
        usleep(PAUSE_US);
    }
    return complain("iceoryx did not come up; run iox-roudi by hand to see why");
}

static bool roudi_listens(void) {
    return access(ROUDI_SOCKET, F_OK) == 0;
}

static bool is_heard(void) {
    return iox_pub_has_subscribers(publisher);
}

static bool open_end(const char *own, const char *other) {
    static iox_pub_storage_t publisher_storage;
    static iox_sub_storage_t subscriber_storage;
    static iox_ws_storage_t wait_set_storage;
    iox_pub_options_t publishing;
    iox_sub_options_t subscribing;

    iox_set_loglevel(Iceoryx_LogLevel_Error);
    iox_runtime_init(own);

    iox_sub_options_init(&subscribing);
    subscribing.queueCapacity = work.size == SMALL_SIZE ? QUEUE_SMALL : QUEUE_LARGE;
    subscribing.queueFullPolicy = QueueFullPolicy_BLOCK_PRODUCER;
    subscriber = iox_sub_init(&subscriber_storage, "bench", other, "data", &subscribing);

    iox_pub_options_init(&publishing);
    publishing.subscriberTooSlowPolicy = ConsumerTooSlowPolicy_WAIT_FOR_CONSUMER;
    publisher = iox_pub_init(&publisher_storage, "bench", own, "data", &publishing);

    if (work.must_sleep) {
        wait_set = iox_ws_init(&wait_set_storage);
        iox_ws_attach_subscriber_state(wait_set, subscriber, SubscriberState_HAS_DATA, 0, NULL);
    }
    return await(is_heard);
}

static const void *take(void) {
    iox_notification_info_t notification;
    const void *chunk;
    uint64_t missed;

    while (iox_sub_take_chunk(subscriber, &chunk) != ChunkReceiveResult_SUCCESS) {
        if (work.must_sleep)
            iox_ws_wait(wait_set, &notification, 1, &missed);
        else
            cpu_relax();
    }
    return chunk;
}

static bool loan(void **ret) {
    return iox_pub_loan_aligned_chunk(publisher, ret, work.size,
                                      work.size == SMALL_SIZE ? 8 : 64) ==
               AllocationResult_SUCCESS ||
           complain("iceoryx has no chunk to lend");
}

static bool send_value(uint64_t serial) {
    void *chunk;

    if (!loan(&chunk))
        return false;

    work_write(chunk, serial);
    iox_pub_publish_chunk(publisher, chunk);
    return true;
}

static bool answer(const void *request) {
    struct order order;
    void *chunk;
    bool ok = true;

    if (work.streams) {
        memcpy(&order, request, sizeof(order));
        for (uint64_t i = 0; ok && i < order.count; i++)
            ok = send_value(order.first + i);
    } else if ((ok = loan(&chunk))) {
        work_copy(chunk, request);
        iox_pub_publish_chunk(publisher, chunk);
    }
    return ok;
}

static void serve(void) {
    for (bool ok = open_end("server", "client"); ok;) {
        const void *request = take();

        ok = answer(request);
        iox_sub_release_chunk(subscriber, request);
    }
}

/* Chunks of just the size that is needed, with room for a header and alignment. */
static bool start_roudi(void) {
    FILE *file = fopen("roudi.toml", "we");
    if (!file)
        return complain("cannot configure iox-roudi: %m");

    fprintf(file,
            "[general]\nversion = 1\n[[segment]]\n[[segment.mempool]]\nsize = %zu\ncount = %d\n",
            work.size + 128, 4 * (work.size == SMALL_SIZE ? QUEUE_SMALL : QUEUE_LARGE));
    fclose(file);

    /* It would take a worker that is stopped between turns for dead. */
    roudi = start_program(
        (char *[]){"iox-roudi", "--monitoring-mode", "off", "--config-file", "roudi.toml", NULL},
        true);
    return roudi > 0 && await(roudi_listens);
}

static bool open_iceoryx(const struct bench_case *c) {
    return work_init(c) && start_roudi() && (server = start_server(serve)) > 0 &&
           open_end("client", "server");
}

static void close_iceoryx(void) {
    end_child(server, SIGKILL);
    end_child(roudi, SIGKILL);
}

static bool receive_value(uint64_t serial) {
    const void *chunk = take();
    bool ok = work_check(chunk, work.size, serial);

    iox_sub_release_chunk(subscriber, chunk);
    return ok;
}

static bool exchange(uint64_t serial) {
    return send_value(serial) && receive_value(serial);
}

static bool stream(struct order order) {
    void *chunk;

    bool ok = loan(&chunk);
    if (ok)
        iox_pub_publish_chunk(publisher, memcpy(chunk, &order, sizeof(order)));
    for (uint64_t i = 0; ok && i < order.count; i++)
        ok = receive_value(order.first + i);
    return ok;
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, exchange, stream);
}

const struct contender messages_iceoryx = {"iceoryx", missing, open_iceoryx, turn, close_iceoryx};
