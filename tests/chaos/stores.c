/*
 * Kills this process before a chosen store to a segment. Sending, receiving, allocating and freeing
 * make no system call, so the library's shared mappings are made read-only. Each store then faults,
 * is counted, and is let through by opening its page for one instruction.
 */
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/macros.h"
#include "chaos/rigging.h"

/* The linker sends the library's calls of mmap() here. */
void *real_mmap(void *address, size_t size, int protection, int flags, int fd,
                off_t offset) __asm__("__real_mmap64");
void *watched_mmap(void *address, size_t size, int protection, int flags, int fd,
                   off_t offset) __asm__("__wrap_mmap64");

#ifdef __x86_64__

#define PAGE        4096
#define SINGLE_STEP 0x100

static void *open_pages[4]; /* one store may straddle two */
static size_t n_open;
static greg_t repeating; /* the instruction of a store that has not ended with one step */

static void on_store(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    struct tripwire *wire = rigging_wire();

    if (info->si_code != SEGV_ACCERR || n_open == ARRAY_SIZE(open_pages))
        abort();
    if (wire && tripwire_step(wire)) {
        snprintf(wire->place, sizeof(wire->place), "a store to %p", info->si_addr);
        raise(SIGKILL);
    }

    open_pages[n_open] = (char *)info->si_addr - (uintptr_t)info->si_addr % PAGE;
    mprotect(open_pages[n_open++], PAGE, PROT_READ | PROT_WRITE);
    repeating = registers[REG_RIP];
    registers[REG_EFL] |= SINGLE_STEP;
}

static void on_step(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;

    if (registers[REG_RIP] == repeating)
        return;
    while (n_open > 0)
        mprotect(open_pages[--n_open], PAGE, PROT_READ);
    registers[REG_EFL] &= ~SINGLE_STEP;
}

static int watch(int protection) {
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_store, .sa_flags = SA_SIGINFO}, NULL);
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    return protection & ~PROT_WRITE;
}

#else

static int watch(int protection) {
    return protection;
}

#endif

void *watched_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset) {
    const struct tripwire *wire = rigging_wire();

    if (wire && wire->fault == KILL_AT_STORE && flags & MAP_SHARED)
        protection = watch(protection);
    return real_mmap(address, size, protection, flags, fd, offset);
}
