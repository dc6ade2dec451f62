/* What a terminal can do, and how much room text takes on one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct terminal_size {
    size_t rows;
    size_t columns;
};

enum style {
    STYLE_PLAIN,
    STYLE_HEADING,
    STYLE_FAINT,
    STYLE_GOOD,
    STYLE_UNSETTLED,
    STYLE_BAD,
};

/* Whether the descriptor is a terminal that can move its cursor. */
bool terminal_is_at(int fd);

/* 24 by 80 if it does not say. */
struct terminal_size terminal_size(int fd);

/* What goes before and after styled text on stdout: "" unless that is a terminal with colour. */
const char *style_begin(enum style style);
const char *style_end(enum style style);

/* For a cluster's or a member's state, a lifecycle, an event's kind or a planned change. */
enum style style_of_word(const char *word);

/* The columns that printable UTF-8 takes, whatever the locale. */
size_t terminal_width(const char *text);

/* Shortens printable UTF-8 to that many columns, with dots for what is left out. */
void terminal_clip(char *text, size_t columns);
