/* Showing people's own words back to them: safely, and with a guess at what they meant. */
#pragma once

#include "base/text.h"

/* The number of characters in `size` bytes of UTF-8. */
size_t text_width(const char *text, size_t size);

/* Finds the candidate nearest to a word. Set `word`, zero the rest, and offer each candidate. */
struct suggestion {
    const char *word;
    const char *nearest;
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);

/* The nearest candidate if the word is plausibly a slip for it, or else NULL. */
const char *suggestion_likely(const struct suggestion *suggestion);
