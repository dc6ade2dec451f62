/* Help, generated from the commands' descriptions. */
#pragma once

#include <stdio.h>

#include "command.h"

bool help_is_option(const char *word);

void help_print_overview(FILE *stream);
void help_print_usage(FILE *stream, const struct command *command);
void help_print_command(const struct command *command);
