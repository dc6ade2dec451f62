/*
 * Other people's text, made safe to show. Printable means UTF-8 with no control character, no line
 * separator, no noncharacter and nothing that reorders the text around it. No locale has a say.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* How many of the first bytes are printable. */
size_t text_printable_span(const char *text, size_t size);
bool text_is_printable(const char *text);

/*
 * Copies as many whole characters as fit before a NUL, with '?' for each that is not printable and
 * each byte that is not UTF-8. The source may change meanwhile. `capacity` is at least 1.
 */
void text_copy_printable(char *to, size_t capacity, const char *from, size_t size);

/*
 * Copies text, spelling as \xNN each byte that is not part of a printable character. What does
 * not fit is replaced by "...". `size` is at least 8. Returns `buffer`.
 */
const char *text_escape(const char *text, char *buffer, size_t size);

/* Text that is fit for a message, valid until the end of the enclosing block. */
#define TEXT_SHOWN(text) text_escape(text, (char[96]){0}, 96)

/* A span of time in the unit that fits it, so that one given in the wrong unit stands out. */
const char *text_span(uint64_t ns, char *buffer, size_t size);
#define SPAN_SHOWN(ns) text_span(ns, (char[32]){0}, 32)
