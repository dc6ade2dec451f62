#include "loop/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "manifest/text.h"

#define LOG_LINE_SIZE 2048

void log_line(const char *format, ...) {
    char text[LOG_LINE_SIZE];
    char escaped[LOG_LINE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    fprintf(stderr, "clusterd: %s\n", text_escape(text, escaped, sizeof(escaped)));
}
