/* Showing people's own words back to them: safely, and with a guess at what they meant. */
#pragma once

#include <stddef.h>

/* The number of characters in `size` bytes of UTF-8. */
size_t text_width(const char *text, size_t size);

/*
 * Copies text, spelling as \xNN each byte that is not UTF-8 or could steer a terminal. What does
 * not fit is replaced by "...". `size` is at least 8. Returns `buffer`.
 */
const char *text_escape(const char *text, char *buffer, size_t size);

/* Text that is fit for a message, valid until the end of the enclosing block. */
#define TEXT_SHOWN(text) text_escape(text, (char[96]){0}, 96)

/* Finds the candidate nearest to a word. Set `word`, zero the rest, and offer each candidate. */
struct suggestion {
    const char *word;
    const char *nearest;
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);

/* The nearest candidate if the word is plausibly a slip for it, or else NULL. */
const char *suggestion_likely(const struct suggestion *suggestion);
