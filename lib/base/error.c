#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local struct {
    int error;
    char text[ERROR_TEXT_MAX];
} last;

void error_record(int error, const char *format, ...) {
    char text[ERROR_TEXT_MAX]; /* the arguments may point into `last` */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    last.error = error;
    memcpy(last.text, text, strlen(text) + 1);
}

int error_plain(int error) {
    last.error = 0;
    return error;
}

const char *error_describe(int error) {
    if (error == -EMFILE)
        return "too many open files; close some, or raise the limit (ulimit -n)";

    const char *text = error > -4096 && error <= 0 ? strerrordesc_np(-error) : NULL;
    return text ? text : "unknown error";
}

const char *cluster_strerror(int error) {
    return error != 0 && error == last.error ? last.text : error_describe(error);
}

int cluster_set_error(int error, const char *text) {
    return error_set(error, "%s", text ? text : error_describe(error));
}

bool cluster_is_disconnect(int error) {
    return error == -ECONNRESET || error == -ESHUTDOWN || error == -EKEYREVOKED || error == -EPROTO;
}
