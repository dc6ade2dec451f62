/* The control protocol's encoding, which programs linked years apart have to agree on. */
#include <errno.h>
#include <sodium.h>
#include <string.h>

#include "control/message.h"
#include "control/roster.h"
#include "support/test.h"

#define BYTES_32 "thirty-two bytes, and no NUL yet"

#define assert_encodes(expected, ...) \
    check_encoding((struct control_message){__VA_ARGS__}, expected, sizeof(expected) - 1)

static unsigned types_checked; /* a bit for each */

static void check_encoding(struct control_message message, const char *expected, size_t size) {
    uint8_t packet[CONTROL_PACKET_MAX];
    struct control_message decoded = {0};

    types_checked |= 1U << message.type;
    assert_int_equal(control_encode(&message, packet), size);
    assert_memory_equal(packet, expected, size);

    for (size_t cut = 0; cut < size; cut++)
        assert_error(control_decode(expected, cut, &decoded), -EBADMSG);
    assert_error(control_decode(expected, size + 1, &decoded), -EBADMSG);

    assert_ok(control_decode(expected, size, &decoded));
    assert_int_equal(control_encode(&decoded, packet), size);
    assert_memory_equal(packet, expected, size);
}

static void messages_of_version_1_have_these_bytes(void **state) {
    assert_encodes("\1\0\0\40" BYTES_32, CONTROL_CHALLENGE, .nonce = BYTES_32);
    assert_encodes("\1\1\5", CONTROL_RESULT, 5);
    assert_encodes("\1\2\5\31\2no", CONTROL_FAILURE, 5, .failure = {-EACCES, "no"});
    assert_encodes("\1\3\1\1m\2\1r\3\4\5\40" BYTES_32, CONTROL_WELCOME, 1,
                   .welcome = {"m", 2, "r", 3, 4, 5, BYTES_32});
    assert_encodes("\1\4\0\2\1r\1\0\0", CONTROL_ROUTE, .route = {2, "r", .is_host = true});
    assert_encodes("\1\4\0\2\1r\0\0\1", CONTROL_ROUTE, .route = {2, "r", .withdrawn = true});
    assert_encodes("\1\5\0\11\2\3\1\1r\7", CONTROL_CHANNEL, .channel = {9, 2, 3, true, "r", 7});
    assert_encodes("\1\6\0\31\2no", CONTROL_ENDED, .failure = {-EACCES, "no"});
    assert_encodes("\1\7\1\2op\1m\2\1h\1g\1\3\1t", CONTROL_REQUEST, 1,
                   .request = {"op", "m", 2, "h", "g", true, 3, "t"});
    assert_encodes("\1\10\1\2\1m\3\1r\100" BYTES_32 BYTES_32, CONTROL_JOIN, 1,
                   .join = {CONTROL_JOIN_VISIT, "m", 3, "r", BYTES_32 BYTES_32});
    assert_encodes("\1\11\2\40" BYTES_32, CONTROL_ATTACH, 2, .nonce = BYTES_32);
    assert_encodes("\1\12\3\7", CONTROL_OPEN, 3, .id = 7);
    assert_encodes("\1\13\0\254\2", CONTROL_RELEASED, .id = 300);
    assert_encodes("\1\14\0", CONTROL_LEAVE);
    assert_encodes("\1\15\0", CONTROL_RECALL);
    assert_encodes("\1\16\0", CONTROL_SETTLED);
    assert_encodes("\1\17\0\7", CONTROL_HOLDING, .id = 7);
    assert_encodes("\1\20\0", CONTROL_RESUME);
    assert_encodes("\1\21\0", CONTROL_STANDBY);
    assert_encodes("\1\22\0", CONTROL_STARVED);

    /* A new type is a new version, since version 1 ends the connection on one that it lacks. */
    assert_int_equal(types_checked, (1U << CONTROL_TYPE_COUNT) - 1);
}

static void a_key_signs_these_bytes_to_join(void **state) {
    static const char expected[] = "\17libcluster join\40" BYTES_32 "\1m\1r";
    const struct control_join join = {.cluster = "m", .role = "r"};
    uint8_t statement[CONTROL_STATEMENT_MAX];

    assert_int_equal(control_join_statement(&join, (const uint8_t *)BYTES_32, statement),
                     sizeof(expected) - 1);
    assert_memory_equal(statement, expected, sizeof(expected) - 1);
}

static void a_record_of_version_1_has_these_bytes(void **state) {
    static const char expected[] = "\21libcluster record\1\1m\2\40" BYTES_32 "\1\7\1r\1\3\10\5\6";
    struct roster_member member = {7, "r", 1, 3, 4, 5, 6};
    const struct roster roster = {"m", 2, BYTES_32, 1, &member};
    uint8_t public_key[crypto_sign_PUBLICKEYBYTES], secret_key[crypto_sign_SECRETKEYBYTES];
    CLEANUP(freep) uint8_t *bytes = NULL;
    size_t size;

    crypto_sign_seed_keypair(public_key, secret_key, (const uint8_t *)BYTES_32);
    assert_ok(roster_sign(&roster, secret_key, &bytes, &size));
    assert_int_equal(size, crypto_sign_BYTES + sizeof(expected) - 1);
    assert_memory_equal(bytes + crypto_sign_BYTES, expected, sizeof(expected) - 1);
    assert_ok(crypto_sign_verify_detached(bytes, (const uint8_t *)expected, sizeof(expected) - 1,
                                          public_key));
}

static void the_largest_message_fits_a_packet_with_room_to_spare(void **state) {
    struct control_message message = {CONTROL_REQUEST, UINT32_MAX};
    uint8_t packet[CONTROL_PACKET_MAX];

    memset(&message.request, 0xff, sizeof(message.request));
    message.request.wait = true;
    assert_in_range(assert_ok(control_encode(&message, packet)), CONTROL_TEXT_SIZE,
                    CONTROL_PACKET_MAX - 1);
}

static void values_that_a_field_cannot_hold_are_refused(void **state) {
    uint8_t route[80] = {1, CONTROL_ROUTE, 0, 0, CONTROL_NAME_SIZE};
    struct control_message message;

    memset(route + 5, 'x', CONTROL_NAME_SIZE);
    assert_error(control_decode(route, 5 + CONTROL_NAME_SIZE + 2, &message), -EBADMSG);
    assert_error(control_decode("\1\4\0\0\2x\0\0\0", 9, &message), -EBADMSG); /* a NUL in a name */
    assert_error(control_decode("\1\2\0\0\0", 5, &message), -EBADMSG);        /* a failure of 0 */
    assert_error(control_decode("\1\177\0", 3, &message), -EBADMSG);          /* an unknown type */
    assert_error(control_decode("\1\0\0\1x", 5, &message), -EBADMSG);         /* a short nonce */
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(messages_of_version_1_have_these_bytes),
        TEST(a_key_signs_these_bytes_to_join),
        TEST(a_record_of_version_1_has_these_bytes),
        TEST(the_largest_message_fits_a_packet_with_room_to_spare),
        TEST(values_that_a_field_cannot_hold_are_refused),
    };

    return RUN_TESTS(tests);
}
