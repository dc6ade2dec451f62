/* Method ids as errors show them. */
#pragma once

#include <stdint.h>

#define METHOD_SHOWN_SIZE 64

/* Its name in quotes, if this thread derived it lately; else the number. Returns `buffer`. */
const char *method_show(uint64_t method, char buffer[METHOD_SHOWN_SIZE]);

/* Valid until the end of the enclosing block. */
#define METHOD_SHOWN(method) method_show(method, (char[METHOD_SHOWN_SIZE]){0})
