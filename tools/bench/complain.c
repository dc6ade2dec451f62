#include <stdarg.h>
#include <stdio.h>

#include <cluster/common.h>

#include "bench.h"

bool complain(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    fputs("cluster-bench: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return false;
}

bool succeeded(int r) {
    return r >= 0 || complain("%s", cluster_strerror(r));
}
