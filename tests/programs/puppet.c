/*
 * A member for tests. It answers the methods in puppet.h, and writes a line for all that happens to
 * it: "ROLE joined", "ROLE connected PEER", "ROLE lost PEER ERRNO" and "ROLE ended ERRNO".
 *
 *   --cluster NAME --role ROLE   join from outside
 *   --hang     once a peer has connected, never run the loop again
 *   --cling    keep a second mapping of each channel, which libcluster knows nothing of
 *   --hide     keep other processes of this user from seeing its mappings
 *   --linger   stay after the membership has ended
 *   --deaf     ignore SIGTERM
 *   --wait     wait for the daemon
 *   --leave    once it has joined, wait for SIGUSR1 and leave
 */
#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "programs/puppet.h"

static cluster_member *member;
static int hang, cling, hide, linger, deaf, patient, leave;

static const char *error_name(int error) {
    return error == 0 ? "0" : strerrorname_np(-error);
}

static _Noreturn void sleep_for_good(void) {
    for (;;)
        pause();
}

static void duplicate_segments(void) {
    FILE *maps = fopen("/proc/self/maps", "re");
    char *segments[16];
    size_t count = 0;
    char line[1024];

    while (maps && count < 16 && fgets(line, sizeof(line), maps))
        if (strstr(line, " rw-s ") && strstr(line, "/memfd:"))
            sscanf(line, "%p", (void **)&segments[count++]);
    while (count > 0)
        if (mremap(segments[--count], 0, 4096, MREMAP_MAYMOVE) == MAP_FAILED)
            abort();
    if (maps)
        fclose(maps);
}

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    const char *role = cluster_member_role(member);

    if (event == CLUSTER_PEER_DISCONNECTED)
        printf("%s lost %s %s\n", role, cluster_peer_name(peer),
               error_name(cluster_peer_status(peer)));
    if (event != CLUSTER_PEER_CONNECTED)
        return;

    if (cling)
        duplicate_segments();
    if (hide)
        prctl(PR_SET_DUMPABLE, 0);
    printf("%s connected %s\n", role, cluster_peer_name(peer));
    if (hang)
        sleep_for_good();
}

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

static int reply_text(cluster_request *request, const char *text) {
    uint8_t buffer[256];
    cluster_writer writer = cluster_writer_make(buffer, sizeof(buffer));
    size_t size = 0;

    cluster_writer_string(&writer, text);
    cluster_writer_finish(&writer, &size);
    return cluster_request_reply(request, buffer, size);
}

static int who_calls(cluster_request *request, void *userdata) {
    const cluster_identity *caller;
    cluster_record *record = NULL;
    char text[128];

    int r = cluster_member_record(member, &record);
    if (r == 0)
        r = cluster_member_identify(member, record, cluster_request_peer(request), &caller);
    if (r == 0)
        snprintf(text, sizeof(text), "%s uid=%u pid=%d", caller->role, caller->uid, caller->pid);
    cluster_record_free(record);
    return r < 0 ? r : reply_text(request, text);
}

static void give_up(cluster_request *request, void *userdata) {
    cluster_request_fail(request, -ECANCELED, NULL, 0);
}

static int never_answer(cluster_request *request, void *userdata) {
    printf("%s was asked\n", cluster_member_role(member));
    return cluster_request_defer(request, give_up, NULL);
}

static void parse(int argc, char **argv, cluster_member_options *options) {
    static const struct option known[] = {
        {"cluster", required_argument, NULL, 'c'}, {"role", required_argument, NULL, 'r'},
        {"hang", no_argument, &hang, 1},           {"cling", no_argument, &cling, 1},
        {"hide", no_argument, &hide, 1},           {"linger", no_argument, &linger, 1},
        {"deaf", no_argument, &deaf, 1},           {"wait", no_argument, &patient, 1},
        {"leave", no_argument, &leave, 1},         {0},
    };

    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) >= 0;) {
        if (option == 'c')
            options->cluster = optarg;
        else if (option == 'r')
            options->role = optarg;
        else if (option != 0)
            exit(2);
    }
}

static int serve(cluster_loop *loop) {
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    if (leave)
        sigprocmask(SIG_BLOCK, &signals, NULL);
    printf("%s joined\n", cluster_member_role(member));
    return leave ? sigwait(&signals, &(int){0}) : cluster_loop_run(loop);
}

int main(int argc, char **argv) {
    cluster_member_options options = {.size = sizeof(options)};
    cluster_loop *loop;

    parse(argc, argv, &options);
    options.wait_ns = patient ? CLUSTER_FOREVER : 0;
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (deaf)
        signal(SIGTERM, SIG_IGN);
    if (cluster_loop_new(&loop) < 0 || cluster_loop_add_method(loop, PUPPET_ECHO, echo, NULL) < 0 ||
        cluster_loop_add_method(loop, PUPPET_WHO_CALLS, who_calls, NULL) < 0 ||
        cluster_loop_add_method(loop, PUPPET_NEVER_ANSWER, never_answer, NULL) < 0)
        abort();
    cluster_loop_on_peer(loop, on_peer, NULL);

    int r = cluster_member_join(loop, &options, &member);
    if (r == 0)
        r = serve(loop);
    if (r < 0)
        fprintf(stderr, "puppet: %s: %s\n", error_name(r), cluster_strerror(r));
    if (member)
        printf("%s ended %s\n", cluster_member_role(member),
               error_name(cluster_member_status(member)));
    if (linger)
        sleep_for_good();

    cluster_loop_free(loop);
    cluster_member_free(member);
    return r < 0;
}
