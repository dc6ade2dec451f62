/* inspect: shows what a segment holds, without disturbing those who use it. */
#include <fcntl.h>
#include <string.h>

#include "base/error.h"
#include "command.h"
#include "output.h"
#include "segment.h"

static long long number(json_t *object, const char *key) {
    return json_integer_value(json_object_get(object, key));
}

static const char *text(json_t *object, const char *key) {
    return json_string_value(json_object_get(object, key));
}

static void print_numbers(const char *title, json_t *object) {
    const char *key;
    json_t *value;

    output_line("%s", title);
    json_object_foreach (object, key, value)
        output_line("  %-20s%lld", key, (long long)json_integer_value(value));
}

static void print_ring(json_t *ring) {
    json_t *message;
    size_t i;

    output_line("    ring: head %lld, tail %lld, %lld pending", number(ring, "head"),
                number(ring, "tail"), number(ring, "pending"));
    if (text(ring, "problem"))
        output_line("      %s", text(ring, "problem"));

    json_array_foreach (json_object_get(ring, "messages"), i, message) {
        const char *payload = text(message, "payload");
        bool is_request = strcmp(text(message, "type"), "request") == 0;
        bool is_cut = payload && (long long)strlen(payload) < 2 * number(message, "size");

        output_line("      %s %lld%s%s, %lld bytes (%s) %s%s", text(message, "type"),
                    number(message, "id"), is_request ? " for method " : "",
                    is_request ? text(message, "method") : "", number(message, "size"),
                    text(message, "place"), payload ?: text(message, "problem"),
                    is_cut ? "..." : "");
    }
}

static void print_side(const char *title, json_t *side) {
    json_t *fixed = json_object_get(side, "fixed_pool");
    json_t *sizes;
    size_t i;

    output_line("  %s (%s%s)", title,
                json_is_true(json_object_get(side, "libcluster")) ? "libcluster" : "plain",
                json_is_true(json_object_get(side, "asleep")) ? ", asleep" : "");
    print_ring(json_object_get(side, "ring"));
    output_line("    fixed pool: %lld of %lld slots free", number(fixed, "free"),
                number(fixed, "slots"));

    json_array_foreach (json_object_get(side, "variable_pool"), i, sizes)
        output_line("    pool of %lld-byte slots: %lld of %lld free", number(sizes, "slot_size"),
                    number(sizes, "free"), number(sizes, "slots"));
}

static void print_peer(json_t *peer) {
    json_t *stream;
    size_t i;

    output_line("%s", "");
    output_line("peer %lld: %s, epoch %lld", number(peer, "peer_id"), text(peer, "state"),
                number(peer, "epoch"));
    if (text(peer, "problem")) {
        output_line("  %s", text(peer, "problem"));
        return;
    }

    print_side("from the guest", json_object_get(peer, "guest"));
    print_side("from the host", json_object_get(peer, "host"));
    json_array_foreach (json_object_get(peer, "streams"), i, stream)
        output_line("  stream %lld: %s, %lld bytes granted", number(stream, "id"),
                    text(stream, "state"), number(stream, "granted_total"));
}

static void print_segment(json_t *segment) {
    json_t *extension = json_object_get(segment, "extension");
    size_t empty = 0;
    json_t *peer;
    size_t i;

    print_numbers("RAPAHUB header", json_object_get(segment, "header"));
    if (json_is_object(extension))
        print_numbers("libcluster extension", extension);

    json_array_foreach (json_object_get(segment, "peers"), i, peer) {
        if (strcmp(text(peer, "state"), "empty") == 0)
            empty++;
        else
            print_peer(peer);
    }
    output_line("%s", "");
    output_line("empty entries: %zu", empty);
}

static int run_inspect(const struct invocation *invocation) {
    const char *path = invocation->arguments[0];
    CLEANUP(segment_unrefp) struct segment *segment = NULL;

    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return error_errno("cannot open %s", path);

    int r = segment_snapshot(fd, &segment);
    if (r < 0)
        return error_set(r, "cannot inspect %s: %s", path, cluster_strerror(r));

    json_t *decoded = segment_to_json(segment);
    if (invocation->json || !decoded)
        return output_json(decoded);

    print_segment(decoded);
    json_decref(decoded);
    return 0;
}

const struct command command_inspect = {
    .name = "inspect",
    .arguments = "SEGMENT",
    .summary = "Decode a shared-memory segment",
    .description =
        "Shows a segment's header, peers, rings, pools and pending messages, with the\n"
        "first 128 bytes of each payload. It only reads, so a segment in use may change\n"
        "under it. Root reaches a sealed segment through the first of its mappings in\n"
        "/proc/PID/maps.\n",
    .examples = "clusterctl inspect /dev/shm/my-hub\n"
                "clusterctl inspect --json /proc/4242/map_files/7f3a5c000000-7f3a5c01a000\n",
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_inspect,
};
