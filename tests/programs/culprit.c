/*
 * A program that misbehaves to order: culprit DEED [ARGUMENT]. A deed that it survives is reported
 * as "DEED ARGUMENT: ok", or with the name of its error.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/macros.h"

/* Each stays a function of its own, for addr2line to name. */
#define DEED(name) static __attribute__((noinline)) int name(const char *argument)

static int *volatile nowhere;
static volatile int zero;

DEED(touch_null) {
    *nowhere = 1; /* NOLINT(clang-analyzer-core.NullDereference) */
    return 0;
}

DEED(touch_noncanonical) {
    nowhere = (int *)0x8badf00d8badf00dUL; /* NOLINT(performance-no-int-to-ptr) */
    return *nowhere;
}

DEED(recurse) {
    volatile char frame[256] = {1};

    return zero ? 0 : recurse(argument) + frame[(size_t)zero];
}

DEED(trap) {
    __builtin_trap();
}

DEED(divide) {
    return getpid() / zero; /* NOLINT(clang-analyzer-core.DivideZero) */
}

DEED(give_up) {
    abort();
}

static void *in_thread(void *argument) {
    return argument && touch_null(argument) ? argument : NULL;
}

DEED(thread) {
    pthread_t other;

    errno = pthread_create(&other, NULL, in_thread, (void *)argument) ?: pthread_join(other, NULL);
    return errno ? -1 : 0;
}

static void raise_again(int number) {
    signal(number, SIG_DFL);
    raise(number);
}

DEED(handle_and_raise) {
    signal(SIGSEGV, raise_again);
    return touch_null(argument);
}

DEED(hoard) {
    size_t size = strtoul(argument, NULL, 10) * MIB;
    char *memory = mmap(NULL, size, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    return memory == MAP_FAILED || !memset(memory, 1, size) ? -1 : 0;
}

/* Leaves a chain of two processes, each in a session of its own and deaf to SIGTERM. */
DEED(escape) {
    if (fork() == 0) {
        setsid();
        signal(SIGTERM, SIG_IGN);
        if (fork() > 0)
            _exit(0);
        if (fork() == 0)
            setsid();
        printf("%s escaped as %d\n", argument, getpid());
        alarm(120);
    }
    return pause();
}

/* Is traced by a child in another session, which never waits for it. */
DEED(be_traced) {
    pid_t self = getpid();

    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
    if (fork() == 0) {
        setsid();
        printf("tracer %s\n", ptrace(PTRACE_SEIZE, self, 0, 0) == 0 ? "attached" : "refused");
        alarm(120);
    }
    return pause();
}

DEED(spawn) {
    pid_t pid = fork();

    if (pid == 0)
        _exit(0);
    return pid;
}

DEED(dial) {
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)strtoul(argument, NULL, 10)),
        .sin_addr = {htonl(INADDR_LOOPBACK)},
    };
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    return fd < 0 ? fd : connect(fd, (struct sockaddr *)&address, sizeof(address));
}

DEED(dial_path) {
    struct sockaddr_un address = {AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_SEQPACKET, 0);

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", argument);
    return fd < 0 ? fd : connect(fd, (struct sockaddr *)&address, sizeof(address));
}

DEED(notify) {
    struct sockaddr_un address = {AF_UNIX};
    int length =
        snprintf(address.sun_path, sizeof(address.sun_path), "%s", getenv("NOTIFY_SOCKET"));
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + (size_t)length);
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);

    if (address.sun_path[0] == '@')
        address.sun_path[0] = '\0';
    if (fd < 0 || sendto(fd, "READY=1", 7, 0, (struct sockaddr *)&address, size) < 0)
        return -1;
    return pause();
}

DEED(ring) {
    return (int)syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});
}

DEED(look) {
    return open(argument, O_RDONLY);
}

DEED(create) {
    return open(argument, O_WRONLY | O_CREAT, 0600);
}

DEED(open_up) {
    return chmod(argument, 0777);
}

DEED(reserve) {
    return fallocate(STDOUT_FILENO, FALLOC_FL_KEEP_SIZE, 0, 8 * MIB);
}

DEED(probe_parent) {
    return kill(getppid(), 0);
}

/* clang-format off */
#define ROW(name) {#name, name}
static const struct {
    const char *name;
    int (*run)(const char *argument);
} deeds[] = {
    ROW(touch_null), ROW(touch_noncanonical), ROW(recurse), ROW(trap), ROW(divide), ROW(give_up),
    ROW(thread), ROW(handle_and_raise), ROW(hoard), ROW(escape), ROW(spawn), ROW(dial),
    ROW(dial_path), ROW(ring), ROW(look), ROW(create), ROW(open_up), ROW(probe_parent),
    ROW(notify), ROW(be_traced), ROW(reserve),
};
/* clang-format on */

int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});

    for (size_t i = 0; argc > 1 && i < ARRAY_SIZE(deeds); i++) {
        if (strcmp(argv[1], deeds[i].name) == 0) {
            int r = deeds[i].run(argv[2]);

            printf("%s %s: %s\n", argv[1], argv[2] ?: "-", r < 0 ? strerrorname_np(errno) : "ok");
            return 0;
        }
    }
    return 2;
}
