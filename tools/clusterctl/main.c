/* clusterctl: picks the command, and makes sure that a result which was lost is a failure. */
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "command.h"
#include "help.h"
#include "output.h"

static int dispatch(char **words) {
    if (help_is_option(words[0]))
        return command_run(&command_help, words + 1);

    if (strcmp(words[0], "--version") == 0) {
        output_line("clusterctl %s", PROJECT_VERSION);
        return EXIT_SUCCESS;
    }

    const struct command *command = command_find(words[0]);
    return command ? command_run(command, words + 1) : EXIT_USAGE;
}

/* Short of memory, jansson may leave out a key or part of a string, and report success. */
static void *allocate_or_exit(size_t size) {
    void *block = malloc(size);

    if (!block) {
        fputs("clusterctl: out of memory\n", stderr);
        _exit(EXIT_FAILURE);
    }
    return block;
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

    json_set_alloc_funcs(allocate_or_exit, free);

    int status = dispatch(argv + 1);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        output_diagnostic("can't write the result: %s", error_describe(negative_errno()));
        return EXIT_FAILURE;
    }
    return status;
}
