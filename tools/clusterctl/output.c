/* Failed writes to stdout are not checked one by one: main() looks at the stream at the end. */
#include "output.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/text.h"

#define DIAGNOSTIC_SIZE 4096

void *output_allocate(size_t size) {
    void *block = malloc(size);

    if (!block) {
        fputs("clusterctl: out of memory\n", stderr);
        _exit(EXIT_FAILURE);
    }
    return block;
}

char *output_format(const char *format, va_list arguments) {
    va_list again;

    va_copy(again, arguments);
    size_t size = (size_t)vsnprintf(NULL, 0, format, again) + 1;
    va_end(again);

    CLEANUP(freep) char *raw = output_allocate(size);
    size_t capacity = strlen("\\xNN") * size + sizeof("...");
    char *escaped = output_allocate(capacity);

    vsnprintf(raw, size, format, arguments);
    text_escape(raw, escaped, capacity);
    return escaped;
}

void output_part(enum style style, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    CLEANUP(freep) char *text = output_format(format, arguments);
    va_end(arguments);
    printf("%s%s%s", style_begin(style), text, style_end(style));
}

void output_line(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    CLEANUP(freep) char *text = output_format(format, arguments);
    va_end(arguments);
    puts(text);
}

/* This takes no memory, since that may be what went wrong. */
void output_diagnostic(const char *format, ...) {
    char raw[DIAGNOSTIC_SIZE], escaped[DIAGNOSTIC_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    fprintf(stderr, "clusterctl: %s\n", text_escape(raw, escaped, sizeof(escaped)));
}

/* jansson escapes every control character but DEL, which can only occur inside a string. */
static int print_json(json_t *value, size_t flags) {
    CLEANUP(freep) char *text = json_dumps(value, flags | JSON_ENSURE_ASCII);

    json_decref(value);
    if (!text)
        return error_no_memory();

    for (char *rest = text; rest;) {
        fputs(strsep(&rest, "\x7f"), stdout);
        fputs(rest ? "\\u007F" : "\n", stdout);
    }
    return 0;
}

int output_json(json_t *value) {
    return print_json(value, JSON_INDENT(2));
}

int output_json_line(json_t *value) {
    return print_json(value, JSON_COMPACT);
}

int output_await(int fd, uint64_t deadline_ns) {
    struct pollfd fds[] = {{STDOUT_FILENO}, {fd, POLLIN}};

    if (fflush(stdout) != 0)
        return error_errno("can't write the result");
    if (TEMP_FAILURE_RETRY(poll(fds, ARRAY_SIZE(fds), clock_poll_timeout(deadline_ns))) < 0)
        return error_errno("can't wait for more");
    if (fds[0].revents == 0)
        return 0;

    raise(SIGPIPE);
    return error_set(-EPIPE, "can't write the result: nobody reads it any more");
}
