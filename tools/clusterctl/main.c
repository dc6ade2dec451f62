/* clusterctl: picks the command, and makes sure that a result which was lost is a failure. */
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "command.h"
#include "complete.h"
#include "help.h"
#include "output.h"

static int dispatch(char **words) {
    if (help_is_option(words[0]))
        return command_run(&command_help, words + 1);

    if (strcmp(words[0], COMPLETE_COMMAND) == 0)
        return complete_run(words + 1);

    if (strcmp(words[0], "--version") == 0) {
        output_line("clusterctl %s", PROJECT_VERSION);
        return EXIT_SUCCESS;
    }

    const struct command *command = command_find(words[0]);
    return command ? command_run(command, words + 1) : EXIT_USAGE;
}

int main(int argc, char **argv) {
    if (argc < 2) {
        help_print_overview(stderr);
        return EXIT_USAGE;
    }
    if (sodium_init() < 0) {
        output_diagnostic("can't initialise libsodium");
        return EXIT_FAILURE;
    }

    /* Short of memory, jansson may leave out a key or part of a string, and report success. */
    json_set_alloc_funcs(output_allocate, free);

    int status = dispatch(argv + 1);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == EXIT_SUCCESS) {
        output_diagnostic("can't write the result: %s", error_describe(negative_errno()));
        return EXIT_FAILURE;
    }
    return status;
}
