/*
 * A member to be supervised. Its first argument says what it does:
 *
 *   say TEXT   sends TEXT to $NOTIFY_SOCKET, without joining
 *   repeat     says WATCHDOG=1 for ever, without joining
 *   serve      answers the methods in ward.h
 *   kick       kicks its watchdog for ever
 *   silent     kicks a million times where a system call would kill it, and exits
 *   register   registers a watchdog, and hangs
 *   cancel     cancels its watchdog, and hangs
 *   fork       hangs, while a child that it forked kicks
 */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "programs/ward.h"

#define KICK_INTERVAL_US 10000

static int say(const char *text) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *name = getenv("NOTIFY_SOCKET");
    size_t length = name ? strnlen(name, sizeof(address.sun_path)) : 0;

    if (length == 0)
        return 1;
    memcpy(address.sun_path, name, length);
    if (name[0] == '@')
        address.sun_path[0] = '\0';

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    ssize_t sent = sendto(fd, text, strlen(text), 0, (struct sockaddr *)&address,
                          (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    close(fd);
    return sent < 0;
}

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

static int exit_well(cluster_request *request, void *userdata) {
    _exit(0);
}

static int exit_badly(cluster_request *request, void *userdata) {
    _exit(3);
}

static void kick_without_system_calls(cluster_member *member) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog program = {sizeof(filter) / sizeof(filter[0]), filter};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) < 0)
        abort();
    for (int i = 0; i < 1000000; i++)
        cluster_member_watchdog_kick(member);
    syscall(SYS_exit_group, 0);
}

static bool is(const char *mode, const char *name) {
    return strcmp(mode, name) == 0;
}

static int act(const char *mode, cluster_loop *loop, cluster_member *member) {
    if (is(mode, "serve"))
        return cluster_loop_run(loop) < 0;
    if (is(mode, "silent"))
        kick_without_system_calls(member);
    if (is(mode, "register") && (cluster_member_watchdog_register(member, 1) != -ERANGE ||
                                 cluster_member_watchdog_register(member, 50 * CLUSTER_MSEC) < 0))
        return 1;
    if (is(mode, "cancel") && cluster_member_watchdog_cancel(member) < 0)
        return 1;

    bool kicks = is(mode, "kick") || (is(mode, "fork") && fork() == 0);
    for (;;) {
        if (kicks)
            cluster_member_watchdog_kick(member);
        usleep(KICK_INTERVAL_US);
    }
}

int main(int argc, char **argv) {
    cluster_loop *loop;

    if (argc < 2)
        return 2;
    if (is(argv[1], "say"))
        return argc == 3 ? say(argv[2]) : 2;
    while (is(argv[1], "repeat") && say("STATUS=well\nWATCHDOG=1") == 0)
        usleep(KICK_INTERVAL_US);

    if (cluster_loop_new(&loop) < 0 || cluster_loop_add_method(loop, WARD_ECHO, echo, NULL) < 0 ||
        cluster_loop_add_method(loop, WARD_EXIT_WELL, exit_well, NULL) < 0 ||
        cluster_loop_add_method(loop, WARD_EXIT_BADLY, exit_badly, NULL) < 0)
        abort();

    int status = cluster_loop_attach(loop, argc, argv) < 0;
    if (cluster_loop_member(loop))
        status = act(argv[1], loop, cluster_loop_member(loop));
    cluster_loop_free(loop);
    return status;
}
