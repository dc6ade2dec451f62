/* A loop's life, and what users register with it. */
#include "rpc/loop.h"

#include <sched.h>
#include <string.h>
#include <sys/mman.h>

#include "base/error.h"
#include "rpc/link.h"
#include "rpc/method_id.h"

#define FLUSH_TIMEOUT_NS CLUSTER_SEC

static int watch_for_fork(cluster_loop *loop) {
    bool *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (page == MAP_FAILED)
        return error_no_memory();

    loop->unforked = page;
    *page = true;
    return madvise(page, 1, MADV_WIPEONFORK) < 0 ? error_errno("cannot guard against fork") : 0;
}

int cluster_loop_new(cluster_loop **ret) {
    require_argument(ret);

    cluster_loop *loop = malloc(sizeof(*loop));
    if (!loop)
        return error_no_memory();

    *loop = (cluster_loop){
        .refs = 1, .epoll = -1, .alarm.fd = -1, .kick.fd = -1, .lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&loop->awake);
    list_init(&loop->links);
    list_init(&loop->peers);
    list_init(&loop->tenants);
    list_init(&loop->finished_tenants);
    list_init(&loop->timers);
    list_init(&loop->tasks);

    int r = watch_for_fork(loop) ?: events_init(loop);
    if (r < 0) {
        events_deinit(loop);
        loop_unref(loop);
        return r;
    }

    *ret = loop;
    return 0;
}

cluster_loop *loop_ref(cluster_loop *loop) {
    atomic_fetch_add(&loop->refs, 1);
    return loop;
}

void loop_unref(cluster_loop *loop) {
    if (!loop || atomic_fetch_sub(&loop->refs, 1) > 1)
        return;

    if (loop->unforked)
        munmap(loop->unforked, 1);
    cache_deinit(&loop->calls);
    cache_deinit(&loop->requests);
    pthread_mutex_destroy(&loop->lock);
    free(loop->methods);
    free(loop->result_text);
    free(loop);
}

bool loop_forked(const cluster_loop *loop) {
    return !*loop->unforked;
}

int loop_check(const cluster_loop *loop) {
    if (unlikely(loop_forked(loop)))
        return error_set(-ECHILD, "this loop belongs to the parent process; make a new one");
    if (unlikely(loop->closing))
        return error_set(-ESHUTDOWN, "the loop was freed");
    return 0;
}

static bool owes_messages(cluster_loop *loop) {
    struct link *link;

    list_for_each (link, &loop->links, node) {
        if (link_owes_messages(link))
            return true;
    }
    return false;
}

static void close_everything(cluster_loop *loop) {
    cluster_peer *peer;
    struct tenant *tenant;
    struct link *link;

    while ((peer = list_first(&loop->peers, cluster_peer, node)))
        cluster_peer_close(peer, NULL);

    while ((tenant = list_first(&loop->tenants, struct tenant, node)) ||
           (tenant = list_first(&loop->finished_tenants, struct tenant, node))) {
        tenant_remove(tenant);
        tenant->close(tenant);
    }

    while ((link = list_first(&loop->awake, struct link, awake_node)))
        link_poll(link);

    list_for_each_safe (link, &loop->links, node)
        liveness_review(link);
}

void cluster_loop_free(cluster_loop *loop) {
    struct wait flush = {.timeout_ns = FLUSH_TIMEOUT_NS};
    struct wait reap = {.timeout_ns = CLUSTER_FOREVER};

    if (!loop)
        return;

    loop->closing = true;
    if (loop_forked(loop)) {
        /* The thread that held it at the fork does not exist here. */
        pthread_mutex_init(&loop->lock, NULL);
        loop->on_peer = NULL;
    }

    loop_run_tasks(loop);
    while (!loop_forked(loop) && owes_messages(loop) && loop_step_unchecked(loop, &flush) == 0)
        continue;

    do {
        close_everything(loop);
    } while (!list_empty(&loop->links) && loop_step_unchecked(loop, &reap) == 0);

    /* Whoever ended our run may be just about to kick. */
    while (loop->quitters > 0 && !loop_forked(loop))
        sched_yield();

    loop_close_inbox(loop);
    while (loop->method_count > 0)
        cluster_loop_remove_method(loop, loop->methods[loop->method_count - 1].id);
    events_deinit(loop);
    loop_unref(loop);
}

/* The index of the first method whose id is not below `id`. */
static size_t method_position(const cluster_loop *loop, uint64_t id) {
    size_t low = 0;
    size_t high = loop->method_count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (loop->methods[middle].id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct method *loop_find_method(const cluster_loop *loop, uint64_t id) {
    size_t at = method_position(loop, id);

    return at < loop->method_count && loop->methods[at].id == id ? &loop->methods[at] : NULL;
}

int cluster_loop_add_method(cluster_loop *loop, uint64_t method, cluster_method_fn handler,
                            void *userdata) {
    require_argument(loop && handler);

    if (loop_find_method(loop, method))
        return error_set(-EEXIST, "method %s already has a handler on this loop",
                         METHOD_SHOWN(method));

    size_t at = method_position(loop, method);
    struct method *methods = reallocarray(loop->methods, loop->method_count + 1, sizeof(*methods));
    if (!methods)
        return error_no_memory();

    memmove(&methods[at + 1], &methods[at], (loop->method_count - at) * sizeof(*methods));
    methods[at] = (struct method){method, handler, userdata};
    loop->methods = methods;
    loop->method_count++;
    return 0;
}

static int no_such_method(uint64_t method) {
    return error_set(-ENOENT, "method %s has no handler on this loop", METHOD_SHOWN(method));
}

int cluster_loop_remove_method(cluster_loop *loop, uint64_t method) {
    require_argument(loop);
    if (!loop_find_method(loop, method))
        return no_such_method(method);

    size_t at = method_position(loop, method);
    struct method removed = loop->methods[at];

    loop->method_count--;
    memmove(&loop->methods[at], &loop->methods[at + 1],
            (loop->method_count - at) * sizeof(removed));
    if (removed.release)
        removed.release(removed.userdata);
    return 0;
}

int cluster_loop_on_method_end(cluster_loop *loop, uint64_t method, cluster_release_fn release) {
    require_argument(loop);
    if (!loop_find_method(loop, method))
        return no_such_method(method);

    loop->methods[method_position(loop, method)].release = release;
    return 0;
}

void cluster_loop_on_peer(cluster_loop *loop, cluster_peer_fn handler, void *userdata) {
    loop->on_peer = handler;
    loop->on_peer_userdata = userdata;
}

void cluster_loop_place_peers(cluster_loop *loop, cluster_place_fn place, void *userdata) {
    loop->place = place;
    loop->place_userdata = userdata;
}

void loop_set_result(cluster_loop *loop, int error, const char *text) {
    if (error == 0 || loop->result != 0)
        return;

    loop->result = error;
    loop->result_text = text ? strdup(text) : NULL;
}

void tenant_add(cluster_loop *loop, struct tenant *tenant, void (*close)(struct tenant *tenant)) {
    tenant->close = close;
    list_append(&loop->tenants, &tenant->node);
    loop->had_work = true;
}

void tenant_finish(cluster_loop *loop, struct tenant *tenant, int error, const char *text) {
    list_remove(&tenant->node);
    list_append(&loop->finished_tenants, &tenant->node);
    loop_set_result(loop, error, text);
}

struct tenant *loop_own_tenant(const cluster_loop *loop) {
    return loop->own_tenant;
}

void loop_set_own_tenant(cluster_loop *loop, struct tenant *tenant) {
    loop->own_tenant = tenant;
}

void tenant_remove(struct tenant *tenant) {
    list_remove(&tenant->node);
}

/* A link that has ended may still be waiting for its process, which cluster_loop_free() sees to. */
static bool is_finished(cluster_loop *loop) {
    return loop->had_work && list_empty(&loop->peers) && list_empty(&loop->tenants) &&
           list_empty(&loop->awake) && !loop->has_tasks;
}

static int report_result(const cluster_loop *loop) {
    if (loop->result < 0)
        return error_set(loop->result, "%s", loop->result_text ?: error_describe(loop->result));
    return 0;
}

int cluster_loop_status(cluster_loop *loop) {
    require_argument(loop);

    return is_finished(loop) ? report_result(loop) : 1;
}

int cluster_loop_run(cluster_loop *loop) {
    struct wait wait = {.timeout_ns = CLUSTER_FOREVER};

    require_argument(loop);

    while (!is_finished(loop)) {
        /* Looking before exchanging keeps a locked instruction off the path of every call. */
        if (loop->quit && atomic_exchange(&loop->quit, false))
            return 0;

        int r = loop_step(loop, &wait);
        if (r < 0)
            return r;
    }

    int result = report_result(loop);

    free(TAKE(loop->result_text));
    loop->result = 0;
    return result;
}

void cluster_loop_quit(cluster_loop *loop) {
    if (!loop)
        return;

    loop->quitters++;
    loop->quit = true;
    loop_kick(loop);
    loop->quitters--;
}
