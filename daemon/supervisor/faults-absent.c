/* In place of faults.c, in a build without libbpf. */
#include "supervisor/faults.h"

void faults_init(struct faults *faults) {
    *faults = (struct faults){
        .obstacle = "this clusterd was built without BPF; build it with -Dbpf=enabled",
    };
}

void faults_deinit(struct faults *faults) {
}

void faults_read(const struct faults *faults, int pidfd, struct fault_note *note) {
    note->signal = 0;
}

void faults_adopt(const struct faults *faults, int pidfd, pid_t pid) {
}

void faults_read_adopted(const struct faults *faults, pid_t pid, struct fault_note *note) {
    note->signal = 0;
}
