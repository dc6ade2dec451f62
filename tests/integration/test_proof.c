/* What a proven revoke means for the memory, that it cannot be faked, and whom it waits for. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/process.h"
#include "programs/puppet.h"
#include "raw_member.h"

#define PAYLOAD_SIZE (256 * KIB)

/* This process is to be the host, and a puppet is the guest. */
static void create_pair(const char *head) {
    daemon_start(NULL);
    cluster_create("name: m\n%s\nmembers:\n"
                   "  host: {%s}\n"
                   "  plugin: {exec: [%s], restart: {backoff_base: 1ms}}\n"
                   "channels: [{host: host, guest: plugin, max_payload: 1MiB}]",
                   head, OURSELVES, test_program("puppet"));
}

/* Takes the channel, keeps its descriptor, and acknowledges in advance. */
static int stash_segment(void (*tamper)(int segment)) {
    struct raw_member member = raw_join("m", "host");
    struct control_message *channel = raw_await(member.socket, CONTROL_CHANNEL);

    daemon_await_output("plugin connected host", 1);
    tamper(channel->fds[0]);
    raw_release(&member, channel->channel.id);
    return channel->fds[0];
}

static void write_secret(int segment) {
    struct stat status;

    assert_syscall(fstat(segment, &status));
    assert_int_equal(pwrite(segment, "secret", 6, status.st_size - 6), 6);
}

static void assert_all_zeros(int segment) {
    static const char zeros[64 * KIB];
    char *block = test_alloc(sizeof(zeros));
    off_t offset = 0;

    for (ssize_t n; (n = assert_syscall(pread(segment, block, sizeof(zeros), offset))) > 0;
         offset += n)
        assert_true(memcmp(block, zeros, (size_t)n) == 0);
    assert_true(offset > 0);
}

static void assert_unwritable(int segment) {
    assert_int_equal(pwrite(segment, "x", 1, 0), -1);
    assert_int_equal(errno, EPERM);
    assert_ptr_equal(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, segment, 0), MAP_FAILED);
    assert_int_equal(ftruncate(segment, 0), -1);

    /* Kernels before 6.7 refuse even this. */
    void *view = mmap(NULL, 4096, PROT_READ, MAP_SHARED, segment, 0);
    if (view != MAP_FAILED) {
        assert_int_equal(mprotect(view, 4096, PROT_READ | PROT_WRITE), -1);
        munmap(view, 4096);
    }
}

static void a_stashed_descriptor_cannot_be_written_or_mapped_and_reads_zeros(void **state) {
    create_pair(PATIENT);
    int segment = stash_segment(write_secret);

    assert_string_equal(dump_at(ctl_json("revoke", "m"), "proven"), "true");
    assert_all_zeros(segment);
    assert_unwritable(segment);

    int reopened =
        assert_syscall(open(test_format("/proc/self/fd/%d", segment), O_RDWR | O_CLOEXEC));
    assert_unwritable(reopened);
    close(reopened);
}

static void a_channel_cannot_be_resized_nor_the_status_page_written(void **state) {
    create_pair(PATIENT);
    struct raw_member member = raw_join("m", "host");
    struct control_message *channel = raw_await(member.socket, CONTROL_CHANNEL);

    assert_int_equal(ftruncate(channel->fds[0], 4096), -1);
    assert_int_equal(pwrite(member.page, "x", 1, 8), -1);
    assert_ptr_equal(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, member.page, 0), MAP_FAILED);
    assert_int_equal(channel->n_fds, 3);
    for (size_t i = 0; i < channel->n_fds; i++)
        assert_int_equal(fcntl(channel->fds[i], F_GETFD), FD_CLOEXEC);
}

static void assert_unproven(void) {
    struct outcome outcome = assert_status(ctl("revoke", "m", "--json"), 1);

    assert_string_equal(dump_at(parse_json(outcome.out), "proven"), "false");
    assert_contains(outcome.err, "not proven");
    assert_string_equal(cluster_state("m"), "revoked");
}

static void forbid_more_seals(int segment) {
    assert_syscall(fcntl(segment, F_ADD_SEALS, F_SEAL_SEAL));
}

static void forbid_the_scrub(int segment) {
    write_secret(segment);
    assert_syscall(fcntl(segment, F_ADD_SEALS, F_SEAL_FUTURE_WRITE));
}

static void a_member_that_blocks_the_seal_gets_no_proof(void **state) {
    create_pair(PATIENT);
    stash_segment(forbid_more_seals);
    assert_unproven();
}

static void a_member_that_seals_its_data_in_gets_no_proof(void **state) {
    create_pair(PATIENT);
    stash_segment(forbid_the_scrub);
    assert_unproven();
}

static int map_and_sleep(void *segment) {
    void *view = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, *(int *)segment, 0);

    assert_true(view != MAP_FAILED);
    assert_syscall(mprotect(view, 4096, PROT_NONE));
    puts("mapped");
    return pause();
}

static struct child *accomplice;

static void pass_to_an_accomplice(int segment) {
    accomplice = child_fork(map_and_sleep, &segment);
    child_wait_line(accomplice, "mapped");
}

static void a_mapping_outside_the_cluster_delays_the_proof_and_kills_nobody(void **state) {
    create_pair("quiesce_timeout: 500ms");
    stash_segment(pass_to_an_accomplice);
    assert_unproven();
    assert_false(child_has_exited(accomplice));

    child_signal(accomplice, SIGKILL);
    wait_until(json_array_size(events_of_kind("proof")) == 1);
    assert_string_equal(dump_at(json_array_get(events_of_kind("proof"), 0), "proven"), "true");
}

static int leave_with_the_mapping(void *unused) {
    struct raw_member member = raw_join("m", "host");
    struct control_message *channel = raw_await(member.socket, CONTROL_CHANNEL);

    /* While the other end holds on, the daemon has no way to find out that this is a lie. */
    assert_true(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, channel->fds[0], 0) != MAP_FAILED);
    assert_ok(process_signal(channel->fds[2], SIGSTOP));
    raw_release(&member, channel->channel.id);
    raw_send(member.socket, &(struct control_message){.type = CONTROL_LEAVE});
    close(member.socket);
    puts("left");
    return pause();
}

static void leaving_first_is_no_way_out_of_a_revoke(void **state) {
    create_pair(PATIENT);
    struct child *host = child_fork(leave_with_the_mapping, NULL);

    child_wait_line(host, "left");
    await_member("m", "host", "state", "departed");

    pid_t plugin = member_pid("m", "plugin");
    struct child *revoke = child_start(ARGV(test_program("clusterctl"), "revoke", "m", "--json"));
    wait_until(!same_text(cluster_state("m"), "active"));
    assert_syscall(kill(plugin, SIGCONT));

    json_t *outcome = parse_json(assert_status(child_wait(revoke), 0).out);
    assert_string_equal(dump_at(outcome, "killed"), "[\"host\"]");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_status(child_wait(host), 128 + SIGKILL);
}

static int unmap_late(void *unused) {
    struct raw_member member = raw_join("m", "host");
    struct control_message *channel = raw_await(member.socket, CONTROL_CHANNEL);
    void *view = mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, channel->fds[0], 0);

    /* Long enough for the seal to be refused, and for the tries to have become rare. */
    assert_true(view != MAP_FAILED);
    raw_release(&member, channel->channel.id);
    usleep(700000);
    munmap(view, 4096);
    puts("unmapped");
    return pause();
}

static void nobody_is_killed_for_a_mapping_that_has_gone_since(void **state) {
    create_pair(PATIENT);
    struct child *host = child_fork(unmap_late, NULL);

    child_wait_line(host, "unmapped");
    assert_string_equal(dump_at(ctl_json("revoke", "m"), "killed"), "[]");
    assert_false(child_has_exited(host));
}

struct borrower {
    cluster_loop *loop;
    cluster_peer *plugin;
    cluster_call *call;
    uint8_t *expected;
};

static void free_call(void *borrower) {
    cluster_call_free(((struct borrower *)borrower)->call);
}

static bool is_in_a_channel(const void *address) {
    char *rest = test_read_file("/proc/self/maps", NULL);

    for (char *line; (line = strsep(&rest, "\n"));) {
        char *dash;
        uintptr_t start = strtoull(line, &dash, 16);

        if (strstr(line, "m:host:plugin") && (uintptr_t)address >= start &&
            (uintptr_t)address < strtoull(dash + 1, NULL, 16))
            return true;
    }
    return false;
}

static struct borrower *borrow_a_reply(void) {
    struct borrower *host = test_alloc(sizeof(*host));
    size_t size;

    create_pair("quiesce_timeout: 100ms");
    host->loop = membership_loop();
    host->plugin = membership_peer(membership_join(host->loop, "m", "host"), "plugin");
    host->expected = test_alloc(PAYLOAD_SIZE);
    for (size_t i = 0; i < PAYLOAD_SIZE; i++)
        host->expected[i] = (uint8_t)(i % 251 + 1);

    assert_ok(cluster_peer_call(host->plugin, PUPPET_ECHO, host->expected, PAYLOAD_SIZE,
                                TEST_TIMEOUT_NS, &host->call));
    test_defer(free_call, host);
    assert_true(is_in_a_channel(cluster_call_result(host->call, &size)));
    return host;
}

/* Ten times the quiesce_timeout, without running the loop. Then the loop sees what happened. */
static void stay_busy_and_read(struct borrower *host, int expected_status) {
    size_t size;
    const void *bytes = cluster_call_result(host->call, &size);

    sleep(1);
    assert_true(memcmp(bytes, host->expected, PAYLOAD_SIZE) == 0);
    serve_until(host->loop, cluster_peer_status(host->plugin) == expected_status);
    assert_true(memcmp(bytes, host->expected, PAYLOAD_SIZE) == 0);
    cluster_call_free(TAKE(host->call));
}

static void a_busy_host_reads_intact_bytes_after_its_plugin_died(void **state) {
    struct borrower *host = borrow_a_reply();
    pid_t first = cluster_peer_pid(host->plugin);

    assert_syscall(kill(first, SIGKILL));
    daemon_await_output("plugin joined", 2);
    stay_busy_and_read(host, 0);

    serve_until(host->loop, cluster_peer_pid(host->plugin) == member_pid("m", "plugin"));
    assert_ok(call_echo(host->plugin));
}

static void a_busy_host_is_pending_and_unharmed_when_its_plugin_is_revoked(void **state) {
    struct borrower *host = borrow_a_reply();

    json_t *outcome = ctl_json("revoke", "m", "plugin");
    assert_string_equal(dump_at(outcome, "pending"), "[\"host\"]");
    assert_string_equal(dump_at(outcome, "proven"), "false");
    assert_int_equal(json_array_size(events_of_kind("proof")), 0);
    stay_busy_and_read(host, -EKEYREVOKED);

    serve_until(host->loop, json_array_size(events_of_kind("proof")) == 1);
    assert_string_equal(dump_at(json_array_get(events_of_kind("proof"), 0), "proven"), "true");
    assert_string_equal(dump_at(ctl_json("revoke", "m", "plugin"), "proven"), "true");
}

static void
a_member_that_keeps_its_mapping_is_killed_also_after_the_revoke_has_ended(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nquiesce_timeout: 1s\nmembers: {host: {%1$s}, plugin: {%1$s}}\n"
                   "channels: [{host: host, guest: plugin}]",
                   OURSELVES);
    struct child *plugin = child_start(
        ARGV(test_program("puppet"), "--cluster", "m", "--role", "plugin", "--cling", "--linger"));
    cluster_loop *loop = membership_loop();

    membership_peer(membership_join(loop, "m", "host"), "plugin");
    child_wait_line(plugin, "plugin connected host");

    json_t *outcome = ctl_json("revoke", "m", "plugin");
    assert_string_equal(dump_at(outcome, "pending"), "[\"host\"]");
    assert_string_equal(dump_at(outcome, "killed"), "[]");

    serve_until(loop, json_array_size(events_of_kind("proof")) == 1);
    json_t *proof = json_array_get(events_of_kind("proof"), 0);
    assert_string_equal(dump_at(proof, "proven"), "true");
    assert_string_equal(dump_at(proof, "killed"), "[\"plugin\"]");
    assert_status(child_wait(plugin), 128 + SIGKILL);
}

static int map_and_seal(void *seal) {
    struct raw_member member = raw_join("m", "host");
    struct control_message *channel = raw_await(member.socket, CONTROL_CHANNEL);

    daemon_await_output("plugin connected host", 1);
    assert_true(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, channel->fds[0], 0) != MAP_FAILED);
    assert_syscall(fcntl(channel->fds[0], F_ADD_SEALS, *(int *)seal));
    raw_release(&member, channel->channel.id);
    puts("sealed");
    return pause();
}

static void assert_killed_despite(int seal) {
    create_pair(PATIENT);
    struct child *host = child_fork(map_and_seal, &seal);

    child_wait_line(host, "sealed");
    json_t *outcome = parse_json(assert_status(ctl("revoke", "m", "--json"), 1).out);
    assert_string_equal(dump_at(outcome, "proven"), "false");
    assert_string_equal(dump_at(outcome, "killed"), "[\"host\"]");
    assert_status(child_wait(host), 128 + SIGKILL);
}

static void blocking_the_seal_does_not_save_a_member_that_keeps_its_mapping(void **state) {
    assert_killed_despite(F_SEAL_SEAL);
}

static void blocking_the_scrub_does_not_save_a_member_that_keeps_its_mapping(void **state) {
    assert_killed_despite(F_SEAL_FUTURE_WRITE);
}

static void the_outcome_of_a_revoke_follows_a_late_proof(void **state) {
    create_pair("quiesce_timeout: 500ms");
    stash_segment(pass_to_an_accomplice);
    assert_unproven();

    child_signal(accomplice, SIGKILL);
    wait_until(json_array_size(events_of_kind("proof")) == 1);
    assert_string_equal(dump_at(field(ctl_json("status", "m"), "revoke"), "proven"), "true");
    assert_string_equal(dump_at(ctl_json("revoke", "m"), "proven"), "true");
}

static void a_new_generation_reports_the_proofs_that_it_gives_up(void **state) {
    create_pair("quiesce_timeout: 500ms");
    stash_segment(pass_to_an_accomplice);
    assert_unproven();

    ctl_json("reset", "m");
    json_t *proof = json_array_get(events_of_kind("proof"), 0);
    assert_string_equal(dump_at(proof, "proven"), "false");
    assert_int_equal(number_at(proof, "generation"), 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_stashed_descriptor_cannot_be_written_or_mapped_and_reads_zeros),
        TEST(a_channel_cannot_be_resized_nor_the_status_page_written),
        TEST(a_member_that_blocks_the_seal_gets_no_proof),
        TEST(a_member_that_seals_its_data_in_gets_no_proof),
        TEST(a_mapping_outside_the_cluster_delays_the_proof_and_kills_nobody),
        TEST(leaving_first_is_no_way_out_of_a_revoke),
        TEST(nobody_is_killed_for_a_mapping_that_has_gone_since),
        TEST(a_busy_host_reads_intact_bytes_after_its_plugin_died),
        TEST(a_busy_host_is_pending_and_unharmed_when_its_plugin_is_revoked),
        TEST(a_member_that_keeps_its_mapping_is_killed_also_after_the_revoke_has_ended),
        TEST(blocking_the_seal_does_not_save_a_member_that_keeps_its_mapping),
        TEST(blocking_the_scrub_does_not_save_a_member_that_keeps_its_mapping),
        TEST(the_outcome_of_a_revoke_follows_a_late_proof),
        TEST(a_new_generation_reports_the_proofs_that_it_gives_up),
    };

    return RUN_TESTS(tests);
}
