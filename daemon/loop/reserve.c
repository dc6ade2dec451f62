#include "loop/reserve.h"

#include <jansson.h>
#include <unistd.h>

#include "base/macros.h"
#include "loop/log.h"

#define RESERVE_SIZE MIB /* it is never touched */

static void *reserve;

static void *allocate(size_t size) {
    void *block = malloc(size);

    if (block) {
        reserve = reserve ?: malloc(RESERVE_SIZE);
        return block;
    }

    free(TAKE(reserve));
    block = malloc(size);
    if (!block) {
        log_line("out of memory; members carry on, so start clusterd again with more");
        _exit(EXIT_FAILURE);
    }
    return block;
}

void reserve_install(void) {
    reserve = malloc(RESERVE_SIZE);
    json_set_alloc_funcs(allocate, free);
}
