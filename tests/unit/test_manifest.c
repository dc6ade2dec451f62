/* What a manifest means, however it was saved. */
#include <errno.h>
#include <iconv.h>
#include <string.h>

#include "manifest/manifest.h"
#include "manifest/units.h"
#include "support/test.h"

#define DIGEST "00112233445566778899aabbccddeeff00112233445566778899AABBCCDDEEFF"
#define KEY    "RWRxnlwdXctSaO3FqPH9Gnv+gW7ZPwNGUqqpulfzLOgsSszgAvxfveL0"

static const char everything[] =
    "channels:\n"
    "  - {host: editor, guest: viewer, max_payload: 4MiB}\n"
    "version: 1\n"
    "name: imaging\n"
    "serial: 9223372036854775807\n"
    "quiesce_timeout: 250ms\n"
    "members:\n"
    "  viewer:\n"
    "    principal: {uid: 0, gid: 7, user: ann, sha256: " DIGEST ", unit: v@1.service,\n"
    "                key: " KEY "}\n"
    "    required: no\n"
    "    instances: 8\n"
    "  editor:\n"
    "    exec: [./editor, --serve, '']\n"
    "    sha256: " DIGEST "\n"
    "    user: plugins\n"
    "    env: {LEVEL: 3, PAIR: a=b}\n"
    "    caps: [revoke]\n"
    "    ready_timeout: 2s\n"
    "    stop_timeout: 0\n"
    "    restart: {policy: permanent, max_restarts: 9, window: 1h, backoff_base: 1s,\n"
    "              backoff_max: 2s}\n";

static const char clean[] = "version: 1\n"
                            "name: n\n"
                            "members:\n"
                            "  a:\n"
                            "    exec: [/bin/echo, é世🦀]\n"
                            "    user: u\n"
                            "  b:\n"
                            "    exec: [b]\n"
                            "    user: u\n";

static void release(void *manifest) {
    manifest_free(manifest);
}

static struct manifest *parse_bytes(const void *data, size_t size) {
    struct manifest *manifest;

    assert_ok(manifest_parse("m.yaml", data, size, &manifest));
    test_defer(release, manifest);
    return manifest;
}

static struct manifest *parse(const char *text) {
    return parse_bytes(text, strlen(text));
}

static const struct manifest_member *parse_member(const char *keys) {
    return parse(test_format("{version: 1, name: n, members: {a: {%s}}}", keys))->members;
}

static char *to_json(const struct manifest *manifest) {
    json_t *json = manifest_to_json(manifest);
    char *text = json_dumps(json, 0);

    json_decref(json);
    assert_non_null(text);
    test_defer(free, text);
    return text;
}

static void assert_holds_everything(const struct manifest *manifest) {
    const struct manifest_member *viewer = &manifest->members[0];
    const struct manifest_member *editor = &manifest->members[1];
    struct restart_config restart = {RESTART_ALWAYS, 9, 3600 * CLUSTER_SEC, CLUSTER_SEC,
                                     2 * CLUSTER_SEC};

    assert_string_equal(manifest->name, "imaging");
    assert_int_equal(manifest->serial, INT64_MAX);
    assert_int_equal(manifest->quiesce_timeout_ns, 250 * CLUSTER_MSEC);
    assert_ptr_equal(manifest_find_member(manifest, "editor"), editor);
    assert_int_equal(manifest->channels[0].host, 1);
    assert_int_equal(manifest->channels[0].guest, 0);
    assert_int_equal(manifest->channels[0].max_payload, 4 * MIB);

    assert_null(viewer->exec);
    assert_false(viewer->required);
    assert_int_equal(viewer->instances, 8);
    assert_int_equal(viewer->n_channels, 1);
    assert_int_equal(viewer->principal.uid, 0);
    assert_int_equal(viewer->principal.gid, 7);
    assert_string_equal(viewer->principal.user, "ann");
    assert_string_equal(viewer->principal.unit, "v@1.service");
    assert_int_equal(viewer->principal.sha256[31], 0xff);
    assert_int_equal(viewer->principal.key->id[0], 0x71);

    assert_string_equal(editor->exec[1], "--serve");
    assert_string_equal(editor->exec[2], "");
    assert_null(editor->exec[3]);
    assert_int_equal(editor->sha256[1], 0x11);
    assert_string_equal(editor->user, "plugins");
    assert_string_equal(editor->env[1], "PAIR=a=b");
    assert_null(editor->env[2]);
    assert_int_equal(editor->caps, MANIFEST_CAP_REVOKE);
    assert_int_equal(editor->ready_timeout_ns, 2 * CLUSTER_SEC);
    assert_int_equal(editor->stop_timeout_ns, 0);
    assert_memory_equal(&editor->restart, &restart, sizeof(restart));
}

static void every_key_reaches_its_field(void **state) {
    assert_holds_everything(parse(everything));
}

static void the_json_form_is_a_manifest_with_the_same_meaning(void **state) {
    assert_holds_everything(parse(to_json(parse(everything))));
    parse(to_json(
        parse("{version: 1, name: n, members: {a: {exec: [a], restart: {policy: never}}}}")));
}

static void the_digest_is_of_the_bytes_as_given(void **state) {
    const char *text = test_format("\xef\xbb\xbf%s", clean);
    uint8_t expected[MANIFEST_DIGEST_SIZE];

    crypto_hash_sha256(expected, (const uint8_t *)text, strlen(text));
    assert_memory_equal(parse(text)->digest, expected, sizeof(expected));
}

static void a_default_backoff_gives_way_to_a_written_one(void **state) {
    assert_int_equal(
        parse_member("exec: [a], restart: {backoff_base: 1m}")->restart.config.backoff_max_ns,
        60 * CLUSTER_SEC);
    assert_int_equal(
        parse_member("exec: [a], restart: {backoff_max: 1ms}")->restart.config.backoff_base_ns,
        CLUSTER_MSEC);
}

static void every_style_of_yaml_means_the_same(void **state) {
    static const char *const styles[] = {
        "%YAML 1.2\n--- # top\r\nversion: '1'\r\nname: !!str n\r\nchannels:\r\nmembers:\r\n"
        "  a: {exec: [/bin/echo, é世🦀], user: u, env: ~}\r\n  b: {exec: [b], user: u}\r\n...",

        "version: 1\rname: n\rmembers:\r  a: {exec: [/bin/echo, é世🦀], user: u}\r"
        "  b: {exec: [b], user: u}\r---\r",

        "{\n\t\"version\":1,\"name\":\"n\",\"members\":{\n\t\t\"a\":{\"user\":\"u\",\"exec\":"
        "[\"\\/bin\\/echo\",\"\\u00e9\\u4e16\\ud83e\\udd80\"]},\n\t\t\"b\":{\"exec\":[\"b\"],"
        "\"user\":\"u\"}}}",

        "x-first: &first {user: u, exec: [b], x-note: [any, thing]}\n"
        "x-second: &second {user: other}\n"
        "version: 1\nname: n\nmembers:\n"
        "  a:\n    exec:\n      - /bin/echo\n      - >-\n        é世🦀\n    <<: [*first, "
        "*second]\n"
        "  b: *first\n",
    };

    for (size_t i = 0; i < ARRAY_SIZE(styles); i++)
        assert_string_equal(to_json(parse(styles[i])), to_json(parse(clean)));
}

static void every_unicode_encoding_means_the_same(void **state) {
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};

    for (size_t i = 0; i < 2 * ARRAY_SIZE(encodings); i++) {
        iconv_t converter = iconv_open(encodings[i / 2], "UTF-8");
        char *in = test_format("%s%s", i % 2 ? "\xef\xbb\xbf" : "", clean);
        char encoded[1024];
        char *out = encoded;
        size_t in_left = strlen(in);
        size_t out_left = sizeof(encoded);

        assert_int_equal(iconv(converter, &in, &in_left, &out, &out_left), 0);
        iconv_close(converter);
        assert_string_equal(to_json(parse_bytes(encoded, sizeof(encoded) - out_left)),
                            to_json(parse(clean)));
    }
}

static void text_stays_text_where_yaml_would_guess(void **state) {
    static const char *const words[] = {"no", "010", "1.10", "0x1f", "1e3", "12:30", "null", "~"};

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        const struct manifest_member *member =
            parse_member(test_format("exec: [%s], env: {ON: %s}", words[i], words[i]));

        assert_string_equal(member->exec[0], words[i]);
        assert_string_equal(member->env[0], test_format("ON=%s", words[i]));
    }
}

static void an_escaped_backslash_in_json_is_not_a_surrogate(void **state) {
    const struct manifest *manifest = parse("{\"version\": 1, \"name\": \"n\", \"members\": "
                                            "{\"a\": {\"exec\": [\"\\\\ud83e\\\\udd80\"]}}}");

    assert_string_equal(manifest->members[0].exec[0], "\\ud83e\\udd80");
}

static void amounts_take_their_usual_spellings(void **state) {
    static const struct {
        int (*parse)(const char *, uint64_t *);
        const char *text;
        uint64_t value;
    } cases[] = {
        {duration_parse, "0", 0},
        {duration_parse, "1.5s", 1500 * CLUSTER_MSEC},
        {duration_parse, ".1s", 100 * CLUSTER_MSEC},
        {duration_parse, "100 ms", 100 * CLUSTER_MSEC},
        {duration_parse, "100\u00a0ms", 100 * CLUSTER_MSEC},
        {duration_parse, "1m30s", 90 * CLUSTER_SEC},
        {duration_parse, "1 hour 2 min", 3720 * CLUSTER_SEC},
        {duration_parse, "0.25d", 21600 * CLUSTER_SEC},
        {duration_parse, "7\u00b5s 1ns", 7001},
        {duration_parse, "99999999999999999999d 1s", UINT64_MAX},
        {size_parse, "4096", 4096},
        {size_parse, "64 B", 64},
        {size_parse, "4M", 4 * MIB},
        {size_parse, "4 MiB", 4 * MIB},
        {size_parse, "4MB", 4000000},
        {size_parse, "1.5k", 1536},
        {size_parse, "0.5Gi", 512 * MIB},
        {size_parse, "17179869184G", UINT64_MAX},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint64_t value;

        assert_ok(cases[i].parse(cases[i].text, &value));
        assert_int_equal(value, cases[i].value);
    }
}

static void unclear_amounts_are_refused(void **state) {
    static const char *const durations[] = {"",     "5",  "1.5", "1m30", "1s1s", "1s1m",
                                            "1,5s", "1M", "-1s", "s",    "1e3s", "1.2.3s"};
    static const char *const sizes[] = {"", "M", "4.096", "4,096", "4 096", "-1", "1M1K", "4Mbit"};
    uint64_t value;

    for (size_t i = 0; i < ARRAY_SIZE(durations); i++)
        assert_error(duration_parse(durations[i], &value), -EINVAL);
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
        assert_error(size_parse(sizes[i], &value), -EINVAL);
}

static int parse_large(size_t n_members, size_t n_channels) {
    struct manifest *manifest = NULL;
    char *text;
    size_t size;

    FILE *stream = open_memstream(&text, &size);
    fputs("version: 1\nname: n\nx-m: &m {exec: [a, b], env: {A: 1}}\nmembers:\n", stream);
    for (size_t i = 0; i < n_members; i++)
        fprintf(stream, "  m%zu: {<<: *m, user: u}\n", i);
    fputs("channels:\n", stream);
    for (size_t i = 0; i < n_channels; i++)
        fprintf(stream, "- {host: m%zu, guest: m%zu}\n", i / 100, 100 + i % 100);
    fclose(stream);

    int r = manifest_parse("m.yaml", text, size, &manifest);
    manifest_free(manifest);
    free(text);
    return r;
}

static void the_stated_numbers_of_members_and_channels_fit_and_no_more(void **state) {
    assert_ok(parse_large(1024, 4096));
    assert_error(parse_large(1025, 0), -EINVAL);
    assert_contains(cluster_strerror(-EINVAL), "1 to 1024");
    assert_error(parse_large(1024, 4097), -EINVAL);
    assert_contains(cluster_strerror(-EINVAL), "at most 4096");
}

/* Whatever is accepted must survive its own JSON form; the sanitizers watch the rest. */
static void damaged_manifests_are_refused_or_understood(void **state) {
    static const char noise[] = "{}[]:,-&*!|>'\"#%\\\t\n 0ax\xff";
    unsigned seed = 1;
    unsigned n_accepted = 0;

    for (int round = 0; round < 5000; round++) {
        char text[sizeof(everything)];
        struct manifest *manifest;

        memcpy(text, everything, sizeof(text));
        for (int i = 0; i <= round % 3; i++)
            text[(size_t)rand_r(&seed) % sizeof(text)] =
                noise[(size_t)rand_r(&seed) % sizeof(noise)];

        int r = manifest_parse("m.yaml", text, sizeof(text) - 1, &manifest);
        if (r < 0) {
            assert_error(r, -EINVAL);
            assert_contains(cluster_strerror(r), "m.yaml:");
            continue;
        }
        test_defer(release, manifest);
        assert_string_equal(to_json(parse(to_json(manifest))), to_json(manifest));
        n_accepted++;
    }
    assert_true(n_accepted > 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(every_key_reaches_its_field),
        TEST(the_json_form_is_a_manifest_with_the_same_meaning),
        TEST(the_digest_is_of_the_bytes_as_given),
        TEST(a_default_backoff_gives_way_to_a_written_one),
        TEST(every_style_of_yaml_means_the_same),
        TEST(every_unicode_encoding_means_the_same),
        TEST(text_stays_text_where_yaml_would_guess),
        TEST(an_escaped_backslash_in_json_is_not_a_surrogate),
        TEST(amounts_take_their_usual_spellings),
        TEST(unclear_amounts_are_refused),
        TEST(the_stated_numbers_of_members_and_channels_fit_and_no_more),
        TEST(damaged_manifests_are_refused_or_understood),
    };

    return RUN_TESTS(tests);
}
