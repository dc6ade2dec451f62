/*
 * Compares postcard with files that another implementation wrote. A file's name gives its type
 * and value, as in i32_neg128.bin; a file whose name we can't interpret fails the test.
 */
#include <glob.h>
#include <stdlib.h>
#include <string.h>

#include <cluster/postcard.h>

#include "base/macros.h"
#include "support/test.h"

/* Goes through one value: writes what the name says, and expects to read the same. */
struct vector {
    const char *path;
    cluster_writer writer;
    cluster_reader reader;
};

#define both_ways(vector, type, value)                           \
    do {                                                         \
        cluster_writer_##type(&(vector)->writer, value);         \
        if (cluster_reader_##type(&(vector)->reader) != (value)) \
            test_fail("%s holds another value", (vector)->path); \
    } while (0)

/* "neg1_5" is -1.5. A long double holds every 64-bit integer on the machines we run on. */
static long double parse_number(const char *text, long double min, long double max) {
    if (strcmp(text, "min") == 0)
        return min;
    if (strcmp(text, "max") == 0)
        return max;

    bool negative = strncmp(text, "neg", 3) == 0;
    char *digits = test_format("%s", negative ? text + 3 : text);
    char *point = strchr(digits, '_');
    if (point)
        *point = '.';
    return negative ? -strtold(digits, NULL) : strtold(digits, NULL);
}

static bool number(struct vector *vector, const char *name) {
#define TRY(type, c_type, min, max)                                                    \
    if (strncmp(name, #type "_", sizeof(#type)) == 0) {                                \
        both_ways(vector, type, (c_type)parse_number(name + sizeof(#type), min, max)); \
        return true;                                                                   \
    }
    TRY(u8, uint8_t, 0, UINT8_MAX)
    TRY(u16, uint16_t, 0, UINT16_MAX)
    TRY(u32, uint32_t, 0, UINT32_MAX)
    TRY(u64, uint64_t, 0, UINT64_MAX)
    TRY(i8, int8_t, INT8_MIN, INT8_MAX)
    TRY(i16, int16_t, INT16_MIN, INT16_MAX)
    TRY(i32, int32_t, INT32_MIN, INT32_MAX)
    TRY(i64, int64_t, INT64_MIN, INT64_MAX)
    TRY(f32, float, 0, 0)
    TRY(f64, double, 0, 0)
#undef TRY
    return false;
}

static void string(struct vector *vector, const char *text) {
    char copy[64];

    cluster_writer_string(&vector->writer, text);
    cluster_reader_string(&vector->reader, copy, sizeof(copy));
    assert_string_equal(copy, text);
}

static void bytes(struct vector *vector, const char *data) {
    size_t size;
    const void *borrowed = cluster_reader_bytes(&vector->reader, &size);

    cluster_writer_bytes(&vector->writer, data, strlen(data));
    assert_int_equal(size, strlen(data));
    assert_memory_equal(borrowed, data, size);
}

static void length(struct vector *vector, size_t count) {
    cluster_writer_length(&vector->writer, count);
    assert_int_equal(cluster_reader_length(&vector->reader, SIZE_MAX), count);
}

static void variant(struct vector *vector, uint32_t index) {
    cluster_writer_variant(&vector->writer, index);
    assert_int_equal(cluster_reader_variant(&vector->reader, 2), index);
}

/* A part is a number's name, or a value after its mark: ? bool, " string, % bytes, # length, |
 * variant. */
static void part(struct vector *vector, const char *text) {
    if (text[0] == '?')
        both_ways(vector, bool, text[1] == '1');
    else if (text[0] == '"')
        string(vector, text + 1);
    else if (text[0] == '%')
        bytes(vector, text + 1);
    else if (text[0] == '#')
        length(vector, strtoul(text + 1, NULL, 10));
    else if (text[0] == '|')
        variant(vector, text[1] == '1');
    else if (!number(vector, text))
        test_fail("the name of %s describes no value that this test knows", vector->path);
}

static const struct {
    const char *name;
    const char *parts[5];
} compounds[] = {
    {"bool_false", {"?0"}},
    {"bool_true", {"?1"}},
    {"bytes_deadbeef", {"%\xde\xad\xbe\xef"}},
    {"bytes_empty", {"%"}},
    {"option_none_string", {"?0"}},
    {"option_none_u32", {"?0"}},
    {"option_some_string", {"?1", "\"hello"}},
    {"option_some_u32_42", {"?1", "u32_42"}},
    {"result_err_string", {"|1", "\"error message"}},
    {"result_ok_i64_42", {"|0", "i64_42"}},
    {"result_ok_string", {"|0", "\"hello"}},
    {"string_empty", {"\""}},
    {"string_hello", {"\"hello world"}},
    {"string_unicode", {"\"héllo 世界 🦀"}},
    {"tuple_i32_string", {"i32_42", "\"hello"}},
    {"tuple_string_i32", {"\"hello", "i32_42"}},
    {"vec_empty_u32", {"#0"}},
    {"vec_i32_neg1_0_1", {"#3", "i32_neg1", "i32_0", "i32_1"}},
    {"vec_string", {"#2", "\"a", "\"b"}},
    {"vec_u32_1_2_3", {"#3", "u32_1", "u32_2", "u32_3"}},
};

static void named_value(struct vector *vector, const char *name) {
    for (size_t i = 0; i < ARRAY_SIZE(compounds); i++) {
        if (strcmp(name, compounds[i].name) != 0)
            continue;
        for (const char *const *text = compounds[i].parts; *text; text++)
            part(vector, *text);
        return;
    }
    part(vector, name);
}

static void check_file(const char *path) {
    const char *name = strrchr(path, '/') + 1;
    uint8_t buffer[256];
    size_t size;
    size_t written;
    const char *contents = test_read_file(path, &size);
    struct vector vector = {
        .path = path,
        .writer = cluster_writer_make(buffer, sizeof(buffer)),
        .reader = cluster_reader_make(contents, size),
    };

    named_value(&vector, test_format("%.*s", (int)strcspn(name, "."), name));
    assert_ok(cluster_reader_finish(&vector.reader));
    assert_ok(cluster_writer_finish(&vector.writer, &written));
    if (written != size || memcmp(buffer, contents, size) != 0)
        test_fail("we encode the value of %s differently", path);
}

static void every_foreign_encoding_matches_both_ways(void **state) {
    glob_t files;

    assert_int_equal(glob(test_data_path("postcard/*/*"), 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++)
        check_file(files.gl_pathv[i]);
    print_message("compared %zu files\n", files.gl_pathc);
    globfree(&files);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(every_foreign_encoding_matches_both_ways),
    };

    return RUN_TESTS(tests);
}
