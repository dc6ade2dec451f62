/* UTF-8 as postcard requires it: shortest forms only, no surrogates, nothing above U+10FFFF. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define UTF8_CHARACTER_MAX 4

/* Returns the bytes written, or 0 if the code point is no character. */
size_t utf8_encode(uint32_t code_point, uint8_t bytes[UTF8_CHARACTER_MAX]);

/* Returns the size of the first character, or 0 if there is none. The bytes may be changing. */
size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *ret);

/* The bytes may be changing; the answer then describes some mix of their old and new values. */
bool utf8_is_valid(const void *text, size_t size);
