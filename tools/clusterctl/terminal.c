/* Colour only repeats what the words say, so nothing is lost in a pipe or with NO_COLOR. */
#include "terminal.h"

#include <locale.h>
#include <pthread.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "base/macros.h"
#include "base/utf8.h"

#define DOTS "..."

bool terminal_is_at(int fd) {
    return isatty(fd) && strcmp(getenv("TERM") ?: "dumb", "dumb") != 0;
}

struct terminal_size terminal_size(int fd) {
    struct winsize size = {0};

    ioctl(fd, TIOCGWINSZ, &size);
    return (struct terminal_size){size.ws_row ?: 24, size.ws_col ?: 80};
}

static bool has_colour(void) {
    static int answer = -1;

    if (answer < 0)
        answer = terminal_is_at(STDOUT_FILENO) && (getenv("NO_COLOR") ?: "")[0] == '\0';
    return answer;
}

const char *style_begin(enum style style) {
    static const char *const sequences[] = {
        [STYLE_PLAIN] = "",        [STYLE_HEADING] = "\033[1m",    [STYLE_FAINT] = "\033[2m",
        [STYLE_GOOD] = "\033[32m", [STYLE_UNSETTLED] = "\033[33m", [STYLE_BAD] = "\033[31m",
    };

    return has_colour() ? sequences[style] : "";
}

const char *style_end(enum style style) {
    return has_colour() && style != STYLE_PLAIN ? "\033[m" : "";
}

enum style style_of_word(const char *word) {
    static const char *const words[][10] = {
        [STYLE_FAINT] = {"stopped", "departed"},
        [STYLE_GOOD] = {"active", "running", "add"},
        [STYLE_UNSETTLED] = {"forming", "revoking", "starting", "backoff", "restart", "update",
                             "reopen", "denial"},
        [STYLE_BAD] = {"revoked", "failed", "quarantined", "crash", "failure", "revoke", "remove"},
    };

    for (size_t style = 0; style < ARRAY_SIZE(words); style++)
        for (const char *const *known = words[style]; *known; known++)
            if (strcmp(*known, word) == 0)
                return (enum style)style;
    return STYLE_PLAIN;
}

static locale_t unicode;

static void load_unicode(void) {
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

/* Where the machine has no tables for it, a character counts as one column. */
static size_t width_of(uint32_t character) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (character < 0x80)
        return 1;

    pthread_once(&once, load_unicode);
    locale_t before = uselocale(unicode);
    int width = wcwidth((wchar_t)character);

    uselocale(before);
    return width < 0 ? 1 : (size_t)width;
}

/* Returns how many of the first bytes fit, and gives their width. */
static size_t fit(const char *text, size_t columns, size_t *ret_width) {
    size_t size = strlen(text), at = 0;

    for (*ret_width = 0; at < size;) {
        uint32_t character = '?';
        size_t length = utf8_decode((const uint8_t *)text + at, size - at, &character) ?: 1;
        size_t width = width_of(character);

        if (width > columns - *ret_width)
            break;
        *ret_width += width;
        at += length;
    }
    return at;
}

size_t terminal_width(const char *text) {
    size_t width;

    fit(text, SIZE_MAX, &width);
    return width;
}

/* No character is wider than it is long, so the dots fit where the rest was. */
void terminal_clip(char *text, size_t columns) {
    size_t dots = columns > strlen(DOTS) ? strlen(DOTS) : 0;
    size_t width;

    if (terminal_width(text) > columns)
        *(char *)mempcpy(text + fit(text, columns - dots, &width), DOTS, dots) = '\0';
}
