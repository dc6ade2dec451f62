/* The rendering example, judged by the picture that it leaves. */
#include <string.h>
#include <unistd.h>

#include "support/membership.h"

#define HEADER "P6\n320 200\n255\n"
#define WIDTH  320
#define HEIGHT 200

static unsigned colour_at(const char *image, size_t x, size_t y) {
    const uint8_t *pixel = (const uint8_t *)image + strlen(HEADER) + 3 * (y * WIDTH + x);

    return (unsigned)(pixel[0] << 16 | pixel[1] << 8 | pixel[2]);
}

static void clients_that_exit_or_crash_under_the_compositor_leave_intact_pixels(void **state) {
    char *build = test_program("rendering-client");
    size_t size;

    *strstr(build, "/examples/rendering-client") = '\0';
    struct outcome outcome = assert_status(
        test_run(ARGV(test_source_path("examples/rendering/demo"), build, test_path("frame.ppm"))),
        0);

    assert_contains(outcome.out, "of a client that is gone (it died)");
    assert_contains(outcome.out, "Proven");
    assert_null(strstr(outcome.out, "Killed"));
    for (const char *line = outcome.out; (line = strstr(line, "\ncompositor: ")); line++)
        assert_ptr_equal(strstr(line, "\ncompositor: read "), line);

    char *image = test_read_file(test_path("frame.ppm"), &size);
    assert_int_equal(size, strlen(HEADER) + 3 * WIDTH * HEIGHT);
    assert_memory_equal(image, HEADER, strlen(HEADER));

    /* Four fifths of each disc's colour, over a backdrop of 24, 28 and 48 + y / 4. */
    assert_int_equal(colour_at(image, 0, 0), 0x181c30);
    assert_int_equal(colour_at(image, 110, 40), 0xd02c32);
    assert_int_equal(colour_at(image, 210, 40), 0x2bd132);
    assert_int_equal(colour_at(image, 160, 160), 0x2b52dd);
    assert_int_equal(colour_at(image, 160, 100), 0xffffff);
}

static void the_compositor_revokes_its_cluster_when_frames_cannot_be_shown(void **state) {
    daemon_start(NULL);
    cluster_create(
        "name: rendering\n" PATIENT "members:\n"
        "  compositor: {exec: [%s], caps: [revoke]}\n"
        "  scanout: {exec: [%s, %s]}\n"
        "  input: {exec: [%s]}\n"
        "channels: [{host: compositor, guest: scanout}, {host: compositor, guest: input}]",
        test_program("rendering-compositor"), test_program("rendering-scanout"),
        test_path("no/such/folder"), test_program("rendering-input"));
    await_state("rendering", "revoked");

    json_t *revoke = field(ctl_json("status", "rendering"), "revoke");
    assert_string_equal(text_at(revoke, "reason"), "the scanout cannot show frames");
    assert_string_equal(text_at(field(revoke, "by"), "role"), "compositor");
    assert_string_equal(dump_at(revoke, "killed"), "[]");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(clients_that_exit_or_crash_under_the_compositor_leave_intact_pixels),
        TEST(the_compositor_revokes_its_cluster_when_frames_cannot_be_shown),
    };

    return RUN_TESTS(tests);
}
