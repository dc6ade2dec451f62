/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the BPF program leaves on a process for the daemon. It holds no address. */
#pragma once

#include <linux/types.h>

#define FAULT_NAMES_SIZE 1024
#define FAULT_NAME_SIZE  256

struct fault_note {
    __u32 is_daemon;  /* the daemon's mark on itself: its children are the ones to watch */
    __u32 adopted_as; /* its mark on a member that is not its child: a key in `adopted` */
    __s32 signal;
    __s32 code; /* si_code */
    __u32 near_stack_pointer;

    /* Of the file that the instruction was mapped from. The inode is 0 if there is none. */
    __u64 inode;
    __u64 file_offset;
    __u32 names_size; /* the parts of its path, from the last to the first, each ending in a NUL */
    char names[FAULT_NAMES_SIZE + FAULT_NAME_SIZE];
};
