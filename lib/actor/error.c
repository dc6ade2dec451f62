/* base/error.h for this library: the text goes to libcluster, where cluster_strerror() finds it. */
#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

void error_record(int error, const char *format, ...) {
    char text[ERROR_TEXT_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    cluster_set_error(error, text);
}

const char *error_describe(int error) {
    return cluster_strerror(cluster_set_error(error, NULL));
}
