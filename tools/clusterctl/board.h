/* The table that `top` shows. `members` is the array that `top --json` prints under that key. */
#pragma once

#include <jansson.h>

/* All of it, as plain lines. */
int board_print(const json_t *members);

/* As much as fits on the screen, the busiest first, below a heading. */
int board_draw(const json_t *members, const char *heading);
