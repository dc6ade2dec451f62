/* Postcard's encodings, byte for byte, and what its readers and writers refuse. */
#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cluster/postcard.h>

#include "support/test.h"

#define READER(literal) cluster_reader_make(literal, sizeof(literal) - 1)

/* Nine varint groups, full or empty, that say more is to come. */
#define NINE_FULL  "\xff\xff\xff\xff\xff\xff\xff\xff\xff"
#define NINE_EMPTY "\x80\x80\x80\x80\x80\x80\x80\x80\x80"

static void check_written(const cluster_writer *writer, const void *buffer, const char *expected,
                          size_t expected_size) {
    size_t size;

    assert_ok(cluster_writer_finish(writer, &size));
    assert_int_equal(size, expected_size);
    assert_memory_equal(buffer, expected, size);
}

/* The value encodes as the literal, and the literal decodes to the same bits. */
#define assert_encoding(type, value, literal)                                \
    do {                                                                     \
        uint8_t buffer[32];                                                  \
        cluster_writer writer = cluster_writer_make(buffer, sizeof(buffer)); \
        cluster_reader reader = READER(literal);                             \
        __auto_type decoded = cluster_reader_##type(&reader);                \
        __typeof__(decoded) original = value;                                \
                                                                             \
        cluster_writer_##type(&writer, original);                            \
        check_written(&writer, buffer, literal, sizeof(literal) - 1);        \
        assert_ok(cluster_reader_finish(&reader));                           \
        assert_memory_equal(&decoded, &original, sizeof(decoded));           \
    } while (0)

#define assert_refused(type, literal, ...)                     \
    do {                                                       \
        cluster_reader reader = READER(literal);               \
                                                               \
        cluster_reader_##type(&reader, ##__VA_ARGS__);         \
        assert_error(cluster_reader_error(&reader), -EBADMSG); \
    } while (0)

static cluster_int128 wide(uint64_t high, uint64_t low) {
    return (cluster_int128){.low = low, .high = high};
}

static void unsigned_numbers_are_leb128(void **state) {
    assert_encoding(u8, 200, "\xc8");
    assert_encoding(u16, 0, "\x00");
    assert_encoding(u16, 127, "\x7f");
    assert_encoding(u16, 128, "\x80\x01");
    assert_encoding(u16, UINT16_MAX, "\xff\xff\x03");
    assert_encoding(u32, UINT32_MAX, "\xff\xff\xff\xff\x0f");
    assert_encoding(u64, UINT64_MAX, NINE_FULL "\x01");
    assert_encoding(u128, wide(0, 300), "\xac\x02");
    assert_encoding(u128, wide(1, 0), NINE_EMPTY "\x02");
    assert_encoding(u128, wide(64, 0), NINE_EMPTY "\x80\x01");
    assert_encoding(u128, wide(UINT64_MAX, UINT64_MAX), NINE_FULL NINE_FULL "\x03");
}

static void signed_numbers_are_zigzagged(void **state) {
    assert_encoding(i8, -2, "\xfe");
    assert_encoding(i16, -1, "\x01");
    assert_encoding(i16, 1, "\x02");
    assert_encoding(i16, INT16_MIN, "\xff\xff\x03");
    assert_encoding(i32, INT32_MAX, "\xfe\xff\xff\xff\x0f");
    assert_encoding(i64, INT64_MIN, NINE_FULL "\x01");
    assert_encoding(i128, wide(UINT64_MAX, UINT64_MAX), "\x01");
    assert_encoding(i128, wide(0, UINT64_C(1) << 63), NINE_EMPTY "\x02");
    assert_encoding(i128, wide(UINT64_C(1) << 63, 0), NINE_FULL NINE_FULL "\x03");
}

static void floats_bools_and_characters_keep_their_value(void **state) {
    assert_encoding(f32, -2.5F, "\x00\x00\x20\xc0");
    assert_encoding(f64, -0.0, "\0\0\0\0\0\0\0\x80");
    assert_encoding(f64, INFINITY, "\0\0\0\0\0\0\xf0\x7f");
    assert_encoding(bool, true, "\x01");
    assert_encoding(char, 'z', "\x01z");
    assert_encoding(char, 0xe9, "\x02\xc3\xa9");
    assert_encoding(char, 0x20ac, "\x03\xe2\x82\xac");
    assert_encoding(char, 0x10ffff, "\x04\xf4\x8f\xbf\xbf");
}

static void a_number_may_be_padded_up_to_its_types_length(void **state) {
    cluster_reader padded = READER("\x85\x80\x00");

    assert_int_equal(cluster_reader_u16(&padded), 5);
    assert_ok(cluster_reader_finish(&padded));
    assert_refused(u16, "\x85\x80\x80\x00");
}

static void values_out_of_range_are_refused(void **state) {
    assert_refused(u16, "\xff\xff\x04");
    assert_refused(i32, "\xff\xff\xff\xff\x10");
    assert_refused(u64, NINE_FULL "\x02");
    assert_refused(u128, NINE_FULL NINE_FULL "\x04");
    assert_refused(bool, "\x02");
    assert_refused(length, "\x04", 3);
    assert_refused(variant, "\x03", 3);
    assert_refused(char, "\x00");
    assert_refused(char, "\x02xy");
}

static void values_cut_short_are_refused(void **state) {
    assert_refused(u8, "");
    assert_refused(u32, "\x80");
    assert_refused(u128, NINE_FULL "\xff");
    assert_refused(f32, "xyz");
    assert_refused(bytes, "\x03xy", NULL);
    assert_refused(bytes, NINE_FULL "\x01", NULL);
}

static void text_must_be_utf8_both_ways(void **state) {
    static const char *const broken[] = {
        "\x80", "\xc3", "\xc3z", "\xc0\x80", "\xe0\x9f\xbf", "\xed\xa0\x80", "\xf4\x90\x80\x80",
        "\xff",
    };

    for (size_t i = 0; i < sizeof(broken) / sizeof(broken[0]); i++) {
        char buffer[8];
        char copy[8];
        cluster_writer writer = cluster_writer_make(buffer, sizeof(buffer));

        cluster_writer_bytes(&writer, broken[i], strlen(broken[i]));
        cluster_reader borrowing = cluster_reader_make(buffer, 1 + strlen(broken[i]));
        cluster_reader copying = borrowing;
        assert_null(cluster_reader_text(&borrowing, NULL));
        assert_int_equal(cluster_reader_string(&copying, copy, sizeof(copy)), 0);
        assert_error(cluster_reader_error(&copying), -EBADMSG);

        cluster_writer_string(&writer, broken[i]);
        assert_error(cluster_writer_finish(&writer, NULL), -EINVAL);
    }

    cluster_writer writer = cluster_writer_make(NULL, 0);
    cluster_writer_char(&writer, 0xd800);
    assert_error(cluster_writer_finish(&writer, NULL), -EINVAL);
}

static void a_copied_string_must_fit_and_hold_no_nul(void **state) {
    char buffer[4];
    cluster_reader fitting = READER("\x03xyz");

    assert_int_equal(cluster_reader_string(&fitting, buffer, sizeof(buffer)), 3);
    assert_string_equal(buffer, "xyz");
    assert_refused(string, "\x04wxyz", buffer, sizeof(buffer));
    assert_string_equal(buffer, "");
    assert_refused(string, "\x03x\0z", buffer, sizeof(buffer));
    assert_string_equal(buffer, "");
}

static void a_reader_gives_zeros_after_its_first_error(void **state) {
    cluster_reader reader = READER("\x02\x01\x01z");
    size_t size = 1;

    assert_false(cluster_reader_bool(&reader));
    assert_int_equal(cluster_reader_u8(&reader), 0);
    assert_null(cluster_reader_bytes(&reader, &size));
    assert_int_equal(size, 0);
    assert_error(cluster_reader_finish(&reader), -EBADMSG);
}

static void bytes_left_over_fail_only_the_finish(void **state) {
    cluster_reader reader = READER("\x01\x02");

    cluster_reader_u8(&reader);
    assert_int_equal(cluster_reader_remaining(&reader), 1);
    assert_ok(cluster_reader_error(&reader));
    assert_error(cluster_reader_finish(&reader), -EBADMSG);
}

static void write_record(cluster_writer *writer) {
    cluster_writer_variant(writer, 300);
    cluster_writer_string(writer, "name");
    cluster_writer_length(writer, 1);
    cluster_writer_f32(writer, 0);

    char *place = cluster_writer_reserve_bytes(writer, 2);
    if (place)
        memset(place, 'z', 2);
}

static void a_writer_measures_and_never_passes_its_capacity(void **state) {
    static const char expected[] = "\xac\x02\x04name\x01\0\0\0\0\x02zz";
    cluster_writer writer = cluster_writer_make(NULL, 0);
    char buffer[sizeof(expected)];
    size_t size;

    write_record(&writer);
    assert_ok(cluster_writer_finish(&writer, &size));
    assert_int_equal(size, sizeof(expected) - 1);

    for (size_t capacity = 0; capacity <= size; capacity++) {
        memset(buffer, '#', sizeof(buffer));
        writer = cluster_writer_make(buffer, capacity);
        write_record(&writer);
        assert_int_equal(buffer[capacity], '#');
        if (capacity < size)
            assert_error(cluster_writer_finish(&writer, NULL), -ENOBUFS);
    }
    check_written(&writer, buffer, expected, size);
}

#define CONTESTED_SIZE 16

static atomic_bool stop_flipping;

/* The length is either all that is there or far more. */
static void *flip_length(void *input) {
    for (unsigned i = 0; !stop_flipping; i++)
        __atomic_store_n((uint8_t *)input, i & 1 ? CONTESTED_SIZE - 1 : 127, __ATOMIC_RELAXED);
    return NULL;
}

static void a_reader_stays_in_bounds_while_its_input_changes(void **state) {
    size_t page = (size_t)getpagesize();
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *input = memset(pages + page - CONTESTED_SIZE, 'z', CONTESTED_SIZE);
    size_t accepted = 0;
    size_t refused = 0;
    size_t wrong = 0;
    pthread_t flipper;

    assert_syscall(mprotect(pages + page, page, PROT_NONE));
    assert_int_equal(pthread_create(&flipper, NULL, flip_length, input), 0);
    while (accepted < 100000 || refused < 100000) {
        cluster_reader reader = cluster_reader_make(input, CONTESTED_SIZE);
        size_t size;

        if (cluster_reader_text(&reader, &size)) {
            accepted++;
            wrong += size != CONTESTED_SIZE - 1;
        } else {
            refused++;
        }
    }
    stop_flipping = true;
    pthread_join(flipper, NULL);
    munmap(pages, 2 * page);
    assert_int_equal(wrong, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(unsigned_numbers_are_leb128),
        TEST(signed_numbers_are_zigzagged),
        TEST(floats_bools_and_characters_keep_their_value),
        TEST(a_number_may_be_padded_up_to_its_types_length),
        TEST(values_out_of_range_are_refused),
        TEST(values_cut_short_are_refused),
        TEST(text_must_be_utf8_both_ways),
        TEST(a_copied_string_must_fit_and_hold_no_nul),
        TEST(a_reader_gives_zeros_after_its_first_error),
        TEST(bytes_left_over_fail_only_the_finish),
        TEST(a_writer_measures_and_never_passes_its_capacity),
        TEST(a_reader_stays_in_bounds_while_its_input_changes),
    };

    return RUN_TESTS(tests);
}
