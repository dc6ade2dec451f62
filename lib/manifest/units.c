/* All in integers, so that "0.1s" is exact and the locale's decimal mark has no say. */
#include "manifest/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "manifest/text.h"

#define DIGITS "0123456789"

/* A table runs from the largest unit down to one of 1. The first spelling is the one printed. */
struct unit {
    uint64_t factor;
    const char *spellings[8];
};

static const struct unit time_units[] = {
    {86400 * CLUSTER_SEC, {"d", "day", "days"}},
    {3600 * CLUSTER_SEC, {"h", "hr", "hrs", "hour", "hours"}},
    {60 * CLUSTER_SEC, {"m", "min", "mins", "minute", "minutes"}},
    {CLUSTER_SEC, {"s", "sec", "secs", "second", "seconds"}},
    {CLUSTER_MSEC, {"ms", "msec", "millisecond", "milliseconds"}},
    {1000, {"us", "usec", "\u00b5s", "\u03bcs", "microsecond", "microseconds"}},
    {1, {"ns", "nsec", "nanosecond", "nanoseconds"}},
};

static const struct unit size_units[] = {
    {1024 * GIB, {"TiB", "Ti", "T"}}, {1000000000000, {"TB"}},
    {GIB, {"GiB", "Gi", "G"}},        {1000000000, {"GB"}},
    {MIB, {"MiB", "Mi", "M"}},        {1000000, {"MB"}},
    {KIB, {"KiB", "Ki", "K"}},        {1000, {"kB"}},
    {1, {"B", "byte", "bytes", ""}},
};

/* A number and the word after it. */
struct term {
    uint64_t whole;
    uint64_t billionths;
    const char *word;
    size_t word_length;
};

/* Text pasted from a page often has a no-break space between number and unit. */
static const char *skip_spaces(const char *text) {
    for (;;) {
        text += strspn(text, " \t");
        if (strncmp(text, "\u00a0", 2) != 0)
            return text;
        text += 2;
    }
}

/* Returns what follows the term, or NULL if the text does not start with a number. */
static const char *term_parse(const char *text, struct term *term) {
    text = skip_spaces(text);
    if (strspn(text + (*text == '.'), DIGITS) == 0)
        return NULL;

    *term = (struct term){.whole = strtoull(text, NULL, 10)};
    text += strspn(text, DIGITS);
    if (*text == '.') {
        uint64_t place = CLUSTER_SEC;

        for (text++; *text >= '0' && *text <= '9'; text++) {
            place /= 10;
            term->billionths += place * (uint64_t)(*text - '0');
        }
    }

    term->word = skip_spaces(text);
    term->word_length = strcspn(term->word, DIGITS " \t");
    return skip_spaces(term->word + term->word_length);
}

static const struct unit *term_unit(const struct term *term, const struct unit *unit,
                                    int (*compare)(const char *, const char *, size_t)) {
    for (;; unit++) {
        for (const char *const *spelling = unit->spellings; *spelling; spelling++)
            if (strlen(*spelling) == term->word_length &&
                compare(*spelling, term->word, term->word_length) == 0)
                return unit;
        if (unit->factor == 1)
            return NULL;
    }
}

/* Rounds down, and saturates. */
static uint64_t term_value(const struct term *term, const struct unit *unit) {
    uint64_t whole;

    if (__builtin_mul_overflow(term->whole, unit->factor, &whole))
        return UINT64_MAX;

    uint64_t fraction = unit->factor / CLUSTER_SEC * term->billionths +
                        unit->factor % CLUSTER_SEC * term->billionths / CLUSTER_SEC;
    return clock_add(whole, fraction);
}

int duration_parse(const char *text, uint64_t *nsp) {
    const struct unit *previous = NULL;
    const char *rest = text;
    uint64_t ns = 0;

    if (text[0] && !text[strspn(text, DIGITS ".")] && strcmp(text, "0") != 0)
        return error_set(-EINVAL, "'%.20s' has no unit; add one, as in 30s or 500ms", text);

    do {
        struct term term;

        rest = term_parse(strcmp(text, "0") == 0 ? "0s" : rest, &term);

        /* Case matters, because elsewhere "1M" is a month. */
        const struct unit *unit = rest ? term_unit(&term, time_units, strncmp) : NULL;
        if (!unit || (previous && unit <= previous))
            return error_set(-EINVAL,
                             "'%s' is not a duration; write it like 100ms, 1.5s or 1m30s, in d, h, "
                             "m, s, ms, us or ns",
                             TEXT_SHOWN(text));

        ns = clock_add(ns, term_value(&term, unit));
        previous = unit;
    } while (*rest);

    *nsp = ns;
    return 0;
}

int size_parse(const char *text, uint64_t *bytesp) {
    struct term term;
    const char *rest = term_parse(text, &term);
    const struct unit *unit = rest && !*rest ? term_unit(&term, size_units, strncasecmp) : NULL;

    /* "4.096" is more likely four thousand than a fraction of a byte. */
    if (!unit || (unit->factor == 1 && strchr(text, '.')))
        return error_set(-EINVAL, "'%s' is not a size; write it like 4096, 64KiB or 1.5MiB",
                         TEXT_SHOWN(text));

    *bytesp = term_value(&term, unit);
    return 0;
}

static const char *format(uint64_t value, const struct unit *unit, char text[UNITS_TEXT_SIZE]) {
    while (value % unit->factor != 0)
        unit++;

    snprintf(text, UNITS_TEXT_SIZE, "%" PRIu64 "%s", value / unit->factor,
             value > 0 ? unit->spellings[0] : "");
    return text;
}

const char *duration_format(uint64_t ns, char text[UNITS_TEXT_SIZE]) {
    return format(ns, time_units, text);
}

const char *size_format(uint64_t bytes, char text[UNITS_TEXT_SIZE]) {
    return format(bytes, size_units, text);
}
