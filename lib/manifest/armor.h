/* The text around minisign's keys and signatures: comment lines, and lines of base64. */
#pragma once

#include <sodium.h>
#include <stdbool.h>
#include <stddef.h>

#define ARMOR_MARK      "\xef\xbb\xbf"
#define ARMOR_UNTRUSTED "untrusted comment: "
#define ARMOR_TRUSTED   "trusted comment: "

/* Text that is yet to be read, or one line of it without its LF or CRLF. */
struct span {
    const char *data;
    size_t size;
};

/* Starts on a file, past a byte-order mark and the untrusted comment if it has them. */
struct span armor_open(const char *text, size_t size);

/* Whether a file that made no sense is in UTF-16, as PowerShell's `>` leaves it. */
bool armor_is_wide(const char *text, size_t size);

/* Takes the next line, which is empty at the end of the text. */
struct span armor_line(struct span *text);

/* Takes `prefix` off the front, if it is there. */
bool armor_skip(struct span *text, const char *prefix);

/* Whether a line is the base64 of exactly `size` bytes. */
bool armor_decode(struct span line, void *bytes, size_t size);

/* Writes the base64 of an object into ARMOR_SIZE() bytes of `text`, and yields `text`. */
#define ARMOR_SIZE(object) sodium_base64_ENCODED_LEN(sizeof(object), sodium_base64_VARIANT_ORIGINAL)
#define ARMOR_ENCODE(object, text)                                                          \
    sodium_bin2base64(text, ARMOR_SIZE(object), (const uint8_t *)&(object), sizeof(object), \
                      sodium_base64_VARIANT_ORIGINAL)
