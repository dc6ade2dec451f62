/* Where libyaml's idea of the syntax, or its way of complaining, is not what people need. */
#pragma once

#include <yaml.h>

/* Makes UTF-8 text ready for libyaml, in place, or refuses what would take it too long. */
int syntax_prepare(const char *path, char *text);

/* Turns the state of a parser that failed on `text` into an error with a place and a remedy. */
int syntax_error(const char *path, const char *text, const yaml_parser_t *parser);
