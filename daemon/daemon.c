#include "daemon.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "adoption/adoption.h"
#include "api/bequest.h"
#include "api/operations.h"
#include "api/reexec.h"
#include "base/fd.h"
#include "loop/descriptors.h"
#include "loop/footprint.h"
#include "loop/log.h"
#include "systemd/inherited.h"
#include "systemd/journald.h"
#include "systemd/service.h"

#define HAS_EXITED "it has exited, and members run on until the next one adopts them"
#define SERVES_ON  "it serves only what was running, so mend that and try again"

struct daemon {
    struct reactor *reactor;
    int signal_fd;
    struct source signals;
    struct bequest bequest;
    struct runtime runtime;
    struct registry registry;
    struct machine machine;
    struct supervisor supervisor;
    struct api api;
    struct service service;
    struct journald journald;
};

/* Otherwise one of our own files could become a member's stdout. */
static int fill_standard_descriptors(void) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            return error_errno("cannot open /dev/null");
    return 0;
}

/*
 * Signals are blocked and never ignored or caught, so a child has only its mask to clear. What was
 * ignored when we started is put right here, once, and not in each child.
 */
static int take_signals(void) {
    sigset_t wanted, blocked;

    sigemptyset(&wanted);
    sigaddset(&wanted, SIGTERM);
    sigaddset(&wanted, SIGINT);
    blocked = wanted;
    sigaddset(&blocked, SIGHUP);
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    sigprocmask(SIG_SETMASK, &blocked, NULL);

    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;

        if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
            signal(number, SIG_DFL);
    }

    int fd = signalfd(-1, &wanted, SFD_CLOEXEC | SFD_NONBLOCK);
    return fd >= 0 ? fd : error_errno("cannot create a signalfd");
}

static void on_signal(struct source *source, uint32_t events) {
    struct daemon *daemon = container_of(source, struct daemon, signals);
    struct signalfd_siginfo received;

    if (read(daemon->signal_fd, &received, sizeof(received)) == sizeof(received)) {
        registry_close(&daemon->registry);
        service_announce_stop(&daemon->service);
    }
}

static int report(int error) {
    log_line("%s", cluster_strerror(error));
    return error;
}

/* Members that were running before we came must not pay for a start that fails. */
static _Noreturn void leave_all_running(struct daemon *daemon, int error) {
    report(error);
    bequest_answer(&daemon->bequest, error, HAS_EXITED);
    log_line("leaving all members running, for the next clusterd to adopt");
    journal_commit(&daemon->registry.journal);
    _exit(EXIT_FAILURE);
}

static int start_sources(struct daemon *daemon, const struct options *options) {
    int r = options->state_dir
                ? applied_start(&daemon->api, options->state_dir)
                : start_from_files(&daemon->api, options->manifests, options->n_manifests);

    if (r < 0 && daemon->bequest.client < 0)
        return r;

    /* After an upgrade nobody is there to start us again, so we serve what we have. */
    if (r < 0)
        bequest_answer(&daemon->bequest, report(r), SERVES_ON);
    if (!daemon->api.authority)
        authority_commit(&daemon->api, NULL);
    return bus_new(&daemon->api, options->bus, &daemon->api.bus);
}

static int start(struct daemon *daemon, const struct options *options) {
    struct bequest *bequest = &daemon->bequest;
    bool is_upgrade = bequest->client >= 0;

    int r = listener_open(&daemon->api.listener);
    if (r < 0)
        return r;

    int n_adopted = adoption_run(&daemon->api, bequest->fds, bequest->n_fds);
    if (n_adopted < 0)
        leave_all_running(daemon, n_adopted);
    daemon->runtime.is_adopted = true;

    /* Adoption may have turned the loop, and heard a signal. */
    r = daemon->registry.closing ? 0 : start_sources(daemon, options);

    /* Nobody is heard before the policies and the applied serials are known. */
    int listening = listener_start(&daemon->api.listener);
    if (listening < 0)
        leave_all_running(daemon, listening);

    if (r < 0 && !is_upgrade && n_adopted > 0)
        leave_all_running(daemon, r);
    if (r < 0 && !is_upgrade)
        return r;

    bequest_answer(bequest, r < 0 ? report(r) : 0, SERVES_ON);
    return 0;
}

static int serve(struct daemon *daemon, const struct options *options) {
    int result = start(daemon, options);

    inherited_close_rest();
    if (result < 0) {
        report(result);
        registry_close(&daemon->registry);
    } else {
        footprint_trim();
        log_line("ready in %s, on %s", daemon->runtime.path, reactor_backend(daemon->reactor));
        service_start(&daemon->service, &daemon->registry);
    }

    while (!registry_is_closed(&daemon->registry) || !supervisor_is_idle(&daemon->supervisor)) {
        journal_commit(&daemon->registry.journal);
        int r = reactor_turn(daemon->reactor);
        if (r < 0)
            leave_all_running(daemon, r);
        bus_review(daemon->api.bus);
    }
    return result;
}

static int run_layers(struct daemon *daemon, const struct options *options) {
    int r = registry_init(&daemon->registry, daemon->reactor, &daemon->runtime);

    if (r < 0) {
        report(r);
    } else {
        journald_start(&daemon->journald, &daemon->registry, daemon->machine.output.journal);
        supervisor_init(&daemon->supervisor, &daemon->registry, &daemon->machine);
        r = api_init(&daemon->api, &daemon->registry, &daemon->supervisor, options->trust_dir);
        r = r < 0 ? report(r) : serve(daemon, options);
        service_deinit(&daemon->service);
        api_deinit(&daemon->api);
        supervisor_deinit(&daemon->supervisor);
        journald_stop(&daemon->journald);
    }
    registry_deinit(&daemon->registry);
    return r;
}

static int run_on_machine(struct daemon *daemon, const struct options *options) {
    int r = machine_init(&daemon->machine, daemon->reactor, &daemon->runtime);

    r = r < 0 ? report(r) : run_layers(daemon, options);
    machine_deinit(&daemon->machine);
    return r;
}

static int prepare(struct daemon *daemon) {
    if (sodium_init() < 0)
        return error_set(-EIO, "cannot initialise libsodium");

    descriptors_raise_limit();
    reexec_remember_path();
    int r = fill_standard_descriptors();
    if (r >= 0)
        r = bequest_take(&daemon->bequest);
    if (r >= 0)
        r = inherited_collect();
    if (r >= 0)
        r = daemon->signal_fd = take_signals();
    if (r >= 0)
        r = reactor_new(&daemon->reactor);
    if (r >= 0)
        r = source_start(&daemon->signals, daemon->reactor, daemon->signal_fd, POLLIN, on_signal);
    return r;
}

int daemon_run(const struct options *options) {
    struct daemon daemon = {.signal_fd = -1, .bequest = {.lock = -1, .client = -1}};

    if (reexec_is_probe()) {
        int r = reexec_answer_probe(options->runtime_dir);

        return r < 0 ? report(r) : 0;
    }

    int r = prepare(&daemon);
    if (r < 0) {
        report(r);
    } else {
        r = runtime_open(&daemon.runtime, options->runtime_dir, fd_take(&daemon.bequest.lock));
        r = r < 0 ? report(r) : run_on_machine(&daemon, options);
        runtime_close(&daemon.runtime);
    }

    bequest_answer(&daemon.bequest, r, HAS_EXITED);
    bequest_deinit(&daemon.bequest);
    source_stop(&daemon.signals);
    fd_close(&daemon.signal_fd);
    reactor_free(daemon.reactor);
    return r;
}
