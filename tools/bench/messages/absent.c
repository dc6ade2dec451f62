/* Stands in for the peers whose headers were not there when this was built. */
#include "messages/messages.h"

#define ABSENT(symbol, impl, package)                     \
    static const char *symbol##_missing(void) {           \
        return "install " package ", and configure anew"; \
    }                                                     \
    const struct contender symbol = {impl, symbol##_missing}

#if !HAVE_ICEORYX
ABSENT(messages_iceoryx, "iceoryx", "libiceoryx-binding-c-dev");
#endif

#if !HAVE_ZEROMQ
ABSENT(messages_zeromq, "zeromq", "libzmq3-dev");
#endif

#if !HAVE_SD_BUS
ABSENT(messages_sd_bus, "sd-bus", "libsystemd-dev");
#endif
