#include "control/message.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/codec.h"

#define codec_string(codec, field) codec_text(codec, field, sizeof(field))

static void nonce_fields(struct codec *codec, struct control_message *message) {
    codec_array(codec, message->nonce, sizeof(message->nonce));
}

static void id_fields(struct codec *codec, struct control_message *message) {
    codec_u64(codec, &message->id);
}

static void failure_fields(struct codec *codec, struct control_message *message) {
    struct control_failure *failure = &message->failure;

    codec_i32(codec, &failure->error);
    codec_string(codec, failure->text);
    codec->invalid |= failure->error >= 0 || failure->error <= -4096;
}

static void welcome_fields(struct codec *codec, struct control_message *message) {
    struct control_welcome *welcome = &message->welcome;

    codec_string(codec, welcome->cluster);
    codec_u64(codec, &welcome->generation);
    codec_string(codec, welcome->role);
    codec_u64(codec, &welcome->member);
    codec_u32(codec, &welcome->n_routes);
    codec_u32(codec, &welcome->word);
    codec_array(codec, welcome->daemon_key, sizeof(welcome->daemon_key));
}

static void route_fields(struct codec *codec, struct control_message *message) {
    struct control_route *route = &message->route;

    codec_u32(codec, &route->route);
    codec_string(codec, route->role);
    codec_bool(codec, &route->is_host);
    codec_bool(codec, &route->many);
    codec_bool(codec, &route->withdrawn);
}

static void channel_fields(struct codec *codec, struct control_message *message) {
    struct control_channel *channel = &message->channel;

    codec_u64(codec, &channel->id);
    codec_u32(codec, &channel->word);
    codec_u32(codec, &channel->route);
    codec_bool(codec, &channel->is_host);
    codec_string(codec, channel->role);
    codec_u64(codec, &channel->member);
}

static void request_fields(struct codec *codec, struct control_message *message) {
    struct control_request *request = &message->request;

    codec_string(codec, request->operation);
    codec_string(codec, request->cluster);
    codec_u64(codec, &request->generation);
    codec_string(codec, request->role);
    codec_string(codec, request->guest);
    codec_bool(codec, &request->wait);
    codec_u64(codec, &request->number);
    codec_string(codec, request->text);
}

static void join_fields(struct codec *codec, struct control_message *message) {
    struct control_join *join = &message->join;

    codec_u32(codec, &join->kind);
    codec_string(codec, join->cluster);
    codec_u64(codec, &join->generation);
    codec_string(codec, join->role);
    codec_array(codec, join->signature, sizeof(join->signature));
    codec->invalid |= join->kind >= CONTROL_JOIN_KIND_COUNT;
}

/* NULL for a message that says all by its type. */
static void (*const fields_of[CONTROL_TYPE_COUNT])(struct codec *, struct control_message *) = {
    [CONTROL_CHALLENGE] = nonce_fields, [CONTROL_FAILURE] = failure_fields,
    [CONTROL_WELCOME] = welcome_fields, [CONTROL_ROUTE] = route_fields,
    [CONTROL_CHANNEL] = channel_fields, [CONTROL_ENDED] = failure_fields,
    [CONTROL_REQUEST] = request_fields, [CONTROL_JOIN] = join_fields,
    [CONTROL_ATTACH] = nonce_fields,    [CONTROL_OPEN] = id_fields,
    [CONTROL_RELEASED] = id_fields,     [CONTROL_HOLDING] = id_fields,
};

static void body_fields(struct codec *codec, struct control_message *message) {
    codec_u32(codec, &message->serial);
    if (fields_of[message->type])
        fields_of[message->type](codec, message);
}

int control_encode(const struct control_message *message, uint8_t packet[CONTROL_PACKET_MAX]) {
    struct codec codec = codec_writing(packet, CONTROL_PACKET_MAX);
    size_t size;

    cluster_writer_u32(&codec.writer, CONTROL_VERSION);
    cluster_writer_variant(&codec.writer, message->type);
    body_fields(&codec, (struct control_message *)message);

    int r = cluster_writer_finish(&codec.writer, &size);
    return r < 0 ? r : (int)size;
}

int control_decode(const void *packet, size_t size, struct control_message *message) {
    struct codec codec = codec_reading(packet, size);

    uint32_t version = cluster_reader_u32(&codec.reader);
    if (version != CONTROL_VERSION && cluster_reader_error(&codec.reader) == 0)
        return error_set(-EPROTONOSUPPORT,
                         "the other side speaks version %u of the control protocol, and this side "
                         "version %d; upgrade the older one. After an upgrade of clusterd, run "
                         "`clusterctl daemon-reexec`",
                         version, CONTROL_VERSION);

    message->type = cluster_reader_variant(&codec.reader, CONTROL_TYPE_COUNT);
    body_fields(&codec, message);
    if (!codec_read_all(&codec))
        return error_set(-EBADMSG, "a message on the control socket is malformed");
    return 0;
}

void control_message_deinit(struct control_message *message) {
    while (message->n_fds > 0)
        fd_close(&message->fds[--message->n_fds]);
}

struct control_message control_message_failure(enum control_type type, uint32_t serial, int error,
                                               const char *text) {
    struct control_message message = {.type = type, .serial = serial, .failure.error = error};

    snprintf(message.failure.text, sizeof(message.failure.text), "%s", text);
    return message;
}

int control_set_name(char field[CONTROL_NAME_SIZE], const char *name, const char *what) {
    if (snprintf(field, CONTROL_NAME_SIZE, "%s", name ? name : "") >= CONTROL_NAME_SIZE)
        return error_set(-EINVAL, "no %s has a name of more than %d bytes; check the spelling",
                         what, CONTROL_NAME_SIZE - 1);
    return 0;
}

size_t control_join_statement(const struct control_join *join,
                              const uint8_t nonce[CONTROL_NONCE_SIZE],
                              uint8_t statement[CONTROL_STATEMENT_MAX]) {
    cluster_writer writer = cluster_writer_make(statement, CONTROL_STATEMENT_MAX);
    size_t size = 0;

    /* The label keeps the same key's signatures of other things from passing for this. */
    cluster_writer_string(&writer, "libcluster join");
    cluster_writer_bytes(&writer, nonce, CONTROL_NONCE_SIZE);
    cluster_writer_bytes(&writer, join->cluster, strlen(join->cluster));
    cluster_writer_bytes(&writer, join->role, strlen(join->role));
    cluster_writer_finish(&writer, &size);
    return size;
}
