// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Runs in the kernel as a signal is delivered. If that may be the end of a member, it notes which
 * file's code was running: by the time the daemon hears of the death, the mappings are gone.
 */
#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

#include "fault.bpf.h"

/* SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGSEGV and SIGSYS. */
#define FAULT_SIGNALS (1U << 4 | 1U << 5 | 1U << 6 | 1U << 7 | 1U << 8 | 1U << 11 | 1U << 31)

#define STACK_REACH    (64UL * 1024)
#define PATH_DEPTH_MAX 32
#define ADOPTED_MAX    4096

/* The fields that we read. libbpf finds out where the running kernel has them. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct task_struct {
    struct task_struct *group_leader;
    struct task_struct *real_parent;
};

struct kernel_siginfo {
    int si_code;
    union {
        struct {
            void *_addr;
        } _sigfault;
    } _sifields;
};

struct pt_regs {
#ifdef TARGET_x86_64
    unsigned long ip;
#else
    unsigned long pc;
#endif
    unsigned long sp;
};

struct dentry {
    struct dentry *d_parent;
    struct qstr {
        const unsigned char *name;
    } d_name;
};

struct vfsmount {
    struct dentry *mnt_root;
};

struct mount {
    struct mount *mnt_parent;
    struct dentry *mnt_mountpoint;
    struct vfsmount mnt;
};

struct inode {
    unsigned long i_ino;
};

struct file {
    struct path {
        struct vfsmount *mnt;
        struct dentry *dentry;
    } f_path;
    struct inode *f_inode;
};

struct vm_area_struct {
    unsigned long vm_start;
    unsigned long vm_pgoff;
    struct file *vm_file;
};
#pragma clang attribute pop

#ifdef TARGET_x86_64
#define INSTRUCTION_POINTER ip
#else
#define INSTRUCTION_POINTER pc
#endif

/* A note lives and dies with its process, so none can be left over or taken for another's. */
struct {
    __uint(type, BPF_MAP_TYPE_TASK_STORAGE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __type(key, int);
    __type(value, struct fault_note);
} notes SEC(".maps");

/* Another parent reaps an adopted member when it likes, so its note has to outlast it. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, ADOPTED_MAX);
    __type(key, __u32);
    __type(value, struct fault_note);
} adopted SEC(".maps");

/* Set by the daemon before it loads us. */
const volatile unsigned long page_size = 1;

struct search {
    unsigned long address;
    unsigned long file_offset;
    struct file *file;
};

static long note_mapping(struct task_struct *task, struct vm_area_struct *mapping,
                         struct search *search) {
    search->file = BPF_CORE_READ(mapping, vm_file);
    search->file_offset = search->address - mapping->vm_start + mapping->vm_pgoff * page_size;
    return 0;
}

static __always_inline void note_path(struct fault_note *note, struct file *file) {
    struct dentry *entry = BPF_CORE_READ(file, f_path.dentry);
    struct mount *mount =
        (void *)BPF_CORE_READ(file, f_path.mnt) - bpf_core_field_offset(struct mount, mnt);

    note->names_size = 0;
    for (int depth = 0; depth < PATH_DEPTH_MAX; depth++) {
        if (entry == BPF_CORE_READ(mount, mnt.mnt_root)) {
            struct mount *above = BPF_CORE_READ(mount, mnt_parent);
            if (above == mount)
                return;

            entry = BPF_CORE_READ(mount, mnt_mountpoint);
            mount = above;
            continue;
        }

        /* Read back each time, so that the verifier need not follow every sum. */
        __u32 used = *(volatile __u32 *)&note->names_size;
        if (used >= FAULT_NAMES_SIZE)
            return;

        note->names_size += bpf_probe_read_kernel_str(note->names + used, FAULT_NAME_SIZE,
                                                      BPF_CORE_READ(entry, d_name.name));
        struct dentry *parent = BPF_CORE_READ(entry, d_parent);
        if (parent == entry)
            return;
        entry = parent;
    }
}

static __always_inline struct fault_note *note_of_member(struct task_struct *task) {
    struct task_struct *leader = task->group_leader;
    struct fault_note *own = bpf_task_storage_get(&notes, leader, NULL, 0);
    __u32 key = own ? own->adopted_as : 0;

    if (key != 0)
        return bpf_map_lookup_elem(&adopted, &key);

    struct fault_note *parent = bpf_task_storage_get(&notes, leader->real_parent, NULL, 0);
    if (!parent || !parent->is_daemon)
        return NULL;
    return bpf_task_storage_get(&notes, leader, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
}

SEC("tp_btf/signal_deliver")
int note_fault(__u64 *arguments) {
    unsigned signal = (unsigned)arguments[0];
    struct kernel_siginfo *info = (void *)arguments[1];

    if (signal > 31 || !(FAULT_SIGNALS & 1U << signal))
        return 0;

    struct task_struct *task = bpf_get_current_task_btf();
    struct fault_note *note = note_of_member(task);
    if (!note)
        return 0;

    /* A handler that reports a fault and raises it again must not hide where it happened. */
    int code = BPF_CORE_READ(info, si_code);
    if (code <= 0 && note->code > 0 && note->signal == (int)signal)
        return 0;

    struct pt_regs *registers = (void *)bpf_task_pt_regs(task);
    struct search search = {.address = BPF_CORE_READ(registers, INSTRUCTION_POINTER)};
    unsigned long touched = (unsigned long)BPF_CORE_READ(info, _sifields._sigfault._addr);

    note->signal = (int)signal;
    note->code = code;
    note->near_stack_pointer =
        code > 0 && touched - BPF_CORE_READ(registers, sp) + STACK_REACH < 2 * STACK_REACH;
    note->inode = 0;

    bpf_find_vma(task, search.address, note_mapping, &search, 0);
    struct file *file = search.file;
    if (file) {
        note->inode = BPF_CORE_READ(file, f_inode, i_ino);
        note->file_offset = search.file_offset;
        note_path(note, file);
    }
    return 0;
}

char program_license[] SEC("license") = "Dual MIT/GPL";
