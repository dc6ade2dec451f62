/* The control protocol's encoding, which programs linked years apart have to agree on. */
#include <errno.h>
#include <string.h>

#include "control/message.h"
#include "support/test.h"

#define assert_encodes(message, expected) check_encoding(message, expected, sizeof(expected) - 1)

static void check_encoding(struct control_message message, const char *expected, size_t size) {
    uint8_t packet[CONTROL_PACKET_MAX];
    struct control_message decoded = {0};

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
    assert_encodes((struct control_message){CONTROL_LEAVE}, "\1\14\0");
    assert_encodes(((struct control_message){CONTROL_RELEASED, .id = 300}), "\1\13\0\254\2");
    assert_encodes(control_message_failure(CONTROL_FAILURE, 5, -EACCES, "no"), "\1\2\5\31\2no");
    assert_encodes(((struct control_message){CONTROL_CHANNEL, .channel = {9, 2, 1, true, "r", 7}}),
                   "\1\5\0\11\2\1\1\1r\7");
    assert_encodes(((struct control_message){CONTROL_REQUEST, 1,
                                             .request = {"op", "m", 2, "h", "g", true, 3, "t"}}),
                   "\1\7\1\2op\1m\2\1h\1g\1\3\1t");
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
    assert_error(control_decode("\1\177\0", 3, &message), -EBADMSG);           /* an unknown type */
    assert_error(control_decode("\1\0\0\1x", 5, &message), -EBADMSG);         /* a short nonce */
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(messages_of_version_1_have_these_bytes),
        TEST(the_largest_message_fits_a_packet_with_room_to_spare),
        TEST(values_that_a_field_cannot_hold_are_refused),
    };

    return RUN_TESTS(tests);
}
