#include "supervisor/faults.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"

static const unsigned char compiled[] = {
#include "supervisor/fault.bpf.inc"
};

static int explain(const char *step) {
    if (errno == EPERM || errno == EACCES)
        return error_errno("run clusterd as root, or with CAP_BPF and CAP_PERFMON; it cannot %s",
                           step);
    return error_errno("use Linux 5.17 or later, built with BTF; this kernel cannot %s", step);
}

static int load(struct faults *faults) {
    unsigned long page_size = (unsigned long)getpagesize();

    libbpf_set_print(NULL);
    faults->object = bpf_object__open_mem(compiled, sizeof(compiled), NULL);
    if (!faults->object)
        return error_errno("cannot open the BPF program");

    struct bpf_map *constants = bpf_object__find_map_by_name(faults->object, ".rodata");
    if (!constants || bpf_map__set_initial_value(constants, &page_size, sizeof(page_size)) < 0)
        return error_errno("cannot configure the BPF program");
    if (bpf_object__load(faults->object) < 0)
        return explain("load the BPF program");

    faults->notes = bpf_object__find_map_fd_by_name(faults->object, "notes");
    faults->adopted = bpf_object__find_map_fd_by_name(faults->object, "adopted");
    return 0;
}

static int attach(struct faults *faults) {
    CLEANUP(fd_close) int self = process_open(getpid());
    if (self < 0)
        return self;

    if (bpf_map_update_elem(faults->notes, &self, &(struct fault_note){.is_daemon = 1}, 0) < 0)
        return explain("mark the daemon for the BPF program");

    faults->link = bpf_program__attach(bpf_object__next_program(faults->object, NULL));
    return faults->link ? 0 : explain("attach the BPF program");
}

void faults_init(struct faults *faults) {
    *faults = (struct faults){0};

    int r = load(faults);
    if (r >= 0)
        r = attach(faults);
    if (r < 0) {
        snprintf(faults->obstacle, sizeof(faults->obstacle), "%s", cluster_strerror(r));
        faults_deinit(faults);
    }
}

void faults_deinit(struct faults *faults) {
    bpf_link__destroy(TAKE(faults->link));
    bpf_object__close(TAKE(faults->object));
}

void faults_read(const struct faults *faults, int pidfd, struct fault_note *note) {
    if (!faults->link || bpf_map_lookup_elem(faults->notes, &pidfd, note) < 0)
        note->signal = 0;
}

void faults_adopt(const struct faults *faults, int pidfd, pid_t pid) {
    if (faults->link && bpf_map_update_elem(faults->adopted, &pid, &(struct fault_note){0}, 0) == 0)
        bpf_map_update_elem(faults->notes, &pidfd, &(struct fault_note){.adopted_as = (__u32)pid},
                            0);
}

void faults_read_adopted(const struct faults *faults, pid_t pid, struct fault_note *note) {
    if (!faults->link || bpf_map_lookup_elem(faults->adopted, &pid, note) < 0)
        note->signal = 0;
    else
        bpf_map_delete_elem(faults->adopted, &pid);
}
