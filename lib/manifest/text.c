/* Widths and edit distance, neither of which may depend on the locale. */
#include "manifest/text.h"

#include <string.h>

#include "base/macros.h"

/* Words are compared by this many of their first bytes. */
#define COMPARED_MAX 64

#define ABBREVIATION_MIN 3

size_t text_width(const char *text, size_t size) {
    size_t count = 0;

    for (size_t i = 0; i < size; i++)
        count += (text[i] & 0xc0) != 0x80;
    return count;
}

/* Case, and '-' for '_', are habits from other tools rather than slips, so they cost nothing. */
static int fold(char c) {
    if (c >= 'A' && c <= 'Z')
        return c - 'A' + 'a';
    return c == '-' ? '_' : c;
}

/* Counts insertions, deletions, replacements and swaps of neighbours. */
static size_t edit_distance(const char *a, const char *b) {
    uint8_t cost[COMPARED_MAX + 1][COMPARED_MAX + 1];
    size_t n = strnlen(a, COMPARED_MAX);
    size_t m = strnlen(b, COMPARED_MAX);

    for (size_t i = 0; i <= n; i++) {
        for (size_t j = 0; j <= m; j++) {
            uint64_t best = i + j;

            if (i > 0 && j > 0) {
                best = min_u64(cost[i - 1][j], cost[i][j - 1]) + 1;
                best = min_u64(best, cost[i - 1][j - 1] + (fold(a[i - 1]) != fold(b[j - 1])));
            }
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = min_u64(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[n][m];
}

static bool abbreviates(const char *word, const char *candidate) {
    return strlen(word) >= ABBREVIATION_MIN && strncmp(word, candidate, strlen(word)) == 0;
}

void suggestion_offer(struct suggestion *suggestion, const char *candidate) {
    size_t distance =
        abbreviates(suggestion->word, candidate) ? 0 : edit_distance(suggestion->word, candidate);

    if (!suggestion->nearest || distance < suggestion->distance) {
        suggestion->nearest = candidate;
        suggestion->distance = distance;
    }
}

const char *suggestion_likely(const struct suggestion *suggestion) {
    if (!suggestion->nearest || suggestion->distance > (strlen(suggestion->nearest) + 2) / 3)
        return NULL;
    return suggestion->nearest;
}
