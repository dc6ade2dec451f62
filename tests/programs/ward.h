/* The methods of the ward. Those that exit do so without a word to the library. */
#pragma once

enum {
    WARD_ECHO = 1,
    WARD_EXIT_WELL,
    WARD_EXIT_BADLY,
};
