/* clusterd decides who may talk to whom, takes that right back, and restarts what dies. */
#include "base/macros.h"
#include "daemon.h"
#include "loop/reserve.h"

int main(int argc, char **argv) {
    CLEANUP(options_deinit) struct options options;

    int status = options_parse(&options, argc, argv);
    if (status >= 0)
        return status;

    reserve_install();
    return daemon_run(&options) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
