#include "supervisor/filter.h"

#include <fcntl.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"

#define VIOLATION   SCMP_ACT_KILL_PROCESS
#define REFUSED     SCMP_ACT_ERRNO(EPERM)
#define ABSENT      SCMP_ACT_ERRNO(ENOSYS)
#define UNSUPPORTED SCMP_ACT_ERRNO(EOPNOTSUPP)

#define SOCKET_TYPE_MASK 0xf

/* Newer than libseccomp's tables. Such calls have one number on every architecture. */
#define NUMBER_FCHMODAT2     452
#define NUMBER_SETXATTRAT    463
#define NUMBER_REMOVEXATTRAT 466
#define NUMBER_FILE_SETATTR  469

/* The older ways to fallocate(), which the kernel does not export: RESVSP, RESVSP64, ZERO_RANGE. */
#define IOCTL_TYPE_AND_NUMBER 0xffff
static const uint32_t reserving_ioctls[] = {_IO('X', 40), _IO('X', 42), _IO('X', 57)};

/* What a filter cannot see into. io_uring would open sockets without ever calling socket(). */
static const int absent[] = {
    SCMP_SYS(io_uring_setup), SCMP_SYS(io_uring_enter), SCMP_SYS(io_uring_register),
    SCMP_SYS(clone3),         SCMP_SYS(openat2),
};

/* clang-format off */
static const int refused[] = {
    /* Changes to files that Landlock does not govern, or not in all its versions. */
    SCMP_SYS(chmod), SCMP_SYS(fchmod), SCMP_SYS(fchmodat), NUMBER_FCHMODAT2,
    SCMP_SYS(chown), SCMP_SYS(fchown), SCMP_SYS(lchown), SCMP_SYS(fchownat),
    SCMP_SYS(setxattr), SCMP_SYS(fsetxattr), SCMP_SYS(lsetxattr), NUMBER_SETXATTRAT,
    SCMP_SYS(removexattr), SCMP_SYS(fremovexattr), SCMP_SYS(lremovexattr), NUMBER_REMOVEXATTRAT,
    SCMP_SYS(truncate), NUMBER_FILE_SETATTR,

    /* What the user's other processes share, without a path. */
    SCMP_SYS(shmget), SCMP_SYS(shmat), SCMP_SYS(shmctl),
    SCMP_SYS(msgget), SCMP_SYS(msgsnd), SCMP_SYS(msgrcv), SCMP_SYS(msgctl),
    SCMP_SYS(semget), SCMP_SYS(semop), SCMP_SYS(semtimedop), SCMP_SYS(semctl),
    SCMP_SYS(mq_open), SCMP_SYS(mq_unlink),
    SCMP_SYS(add_key), SCMP_SYS(request_key), SCMP_SYS(keyctl),

    /* Wide doors into the kernel. */
    SCMP_SYS(bpf), SCMP_SYS(perf_event_open), SCMP_SYS(userfaultfd),
    SCMP_SYS(unshare), SCMP_SYS(setns),
};
/* clang-format on */

/* The first failure is kept, so that the rules read as a list. */
struct rules {
    scmp_filter_ctx context;
    int error;
};

static void add(struct rules *rules, uint32_t action, int call, unsigned n_conditions,
                const struct scmp_arg_cmp *conditions) {
    if (rules->error == 0)
        rules->error =
            seccomp_rule_add_array(rules->context, action, call, n_conditions, conditions);
}

static void add_if(struct rules *rules, uint32_t action, int call, struct scmp_arg_cmp condition) {
    add(rules, action, call, 1, &condition);
}

static struct scmp_arg_cmp bits_are(unsigned argument, uint32_t mask, uint32_t value) {
    return SCMP_CMP(argument, SCMP_CMP_MASKED_EQ, mask, value);
}

static void close_side_doors(struct rules *rules) {
    for (size_t i = 0; i < ARRAY_SIZE(absent); i++)
        add(rules, ABSENT, absent[i], 0, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++)
        add(rules, REFUSED, refused[i], 0, NULL);

    add_if(rules, REFUSED, SCMP_SYS(open), bits_are(1, O_ACCMODE | O_TRUNC, O_RDONLY | O_TRUNC));
    add_if(rules, REFUSED, SCMP_SYS(openat), bits_are(2, O_ACCMODE | O_TRUNC, O_RDONLY | O_TRUNC));
    add_if(rules, REFUSED, SCMP_SYS(prlimit64), SCMP_A0(SCMP_CMP_NE, 0));
    add_if(rules, REFUSED, SCMP_SYS(ioctl), bits_are(1, UINT32_MAX, TIOCSTI));
}

/*
 * Room that is reserved beyond the end of the member's output file could be freed only by
 * truncating, which loses what is being written. Programs expect that a filesystem may lack this.
 */
static void refuse_reserving(struct rules *rules) {
    add_if(rules, UNSUPPORTED, SCMP_SYS(fallocate),
           bits_are(1, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE, FALLOC_FL_KEEP_SIZE));
    for (size_t i = 0; i < ARRAY_SIZE(reserving_ioctls); i++)
        add_if(rules, UNSUPPORTED, SCMP_SYS(ioctl),
               bits_are(1, IOCTL_TYPE_AND_NUMBER, reserving_ioctls[i]));
}

static void refuse_unix(struct rules *rules, int call, uint32_t type) {
    add(rules, SCMP_ACT_ERRNO(EACCES), call, 2,
        (struct scmp_arg_cmp[]){SCMP_A0(SCMP_CMP_EQ, AF_UNIX),
                                bits_are(1, SOCKET_TYPE_MASK, type)});
}

/* Landlock does not govern connecting to a path, so a socket that could do so is never made. */
static void limit_unix_sockets(struct rules *rules, bool datagrams) {
    refuse_unix(rules, SCMP_SYS(socket), SOCK_STREAM);
    refuse_unix(rules, SCMP_SYS(socket), SOCK_SEQPACKET);
    refuse_unix(rules, SCMP_SYS(socket), SOCK_RAW);
    refuse_unix(rules, SCMP_SYS(socketpair), SOCK_RAW);
    if (!datagrams) {
        refuse_unix(rules, SCMP_SYS(socket), SOCK_DGRAM);
        refuse_unix(rules, SCMP_SYS(socketpair), SOCK_DGRAM);
    }
}

/* Whole registers are compared, so junk above a family's 32 bits makes it one of the unknown. */
static void limit_families(struct rules *rules, bool network) {
    add_if(rules, VIOLATION, SCMP_SYS(socketpair), SCMP_A0(SCMP_CMP_NE, AF_UNIX));
    if (!network) {
        add_if(rules, VIOLATION, SCMP_SYS(socket), SCMP_A0(SCMP_CMP_GT, AF_UNIX));
        return;
    }
    add_if(rules, REFUSED, SCMP_SYS(socket), SCMP_A0(SCMP_CMP_GT, AF_NETLINK));
    for (unsigned family = AF_INET + 1; family < AF_NETLINK; family++)
        if (family != AF_INET6)
            add_if(rules, REFUSED, SCMP_SYS(socket), SCMP_A0(SCMP_CMP_EQ, family));
}

static void limit_spawning(struct rules *rules, bool spawn) {
    if (spawn) {
        add_if(rules, REFUSED, SCMP_SYS(clone), bits_are(0, CLONE_NEWUSER, CLONE_NEWUSER));
        add_if(rules, REFUSED, SCMP_SYS(clone), bits_are(0, CLONE_PARENT, CLONE_PARENT));
        add_if(rules, REFUSED, SCMP_SYS(prctl), bits_are(0, UINT32_MAX, PR_SET_CHILD_SUBREAPER));
        return;
    }
    add(rules, VIOLATION, SCMP_SYS(fork), 0, NULL);
    add(rules, VIOLATION, SCMP_SYS(vfork), 0, NULL);
    add_if(rules, VIOLATION, SCMP_SYS(clone), bits_are(0, CLONE_THREAD, 0));
}

/* The child cannot call libseccomp, which allocates, so it gets the finished instructions. */
static int export(scmp_filter_ctx context, struct sock_fprog *ret) {
    char *code;
    size_t size;

    CLEANUP(fd_close) int fd = enclosure_new("cluster-filter");
    if (fd < 0)
        return fd;

    int r = seccomp_export_bpf(context, fd);
    if (r < 0)
        return error_set(r, "cannot compile the seccomp filter: %s", error_describe(r));

    r = enclosure_seal(fd);
    if (r >= 0)
        r = enclosure_read(fd, BPF_MAXINSNS * sizeof(struct sock_filter), &code, &size);
    if (r >= 0)
        *ret =
            (struct sock_fprog){(unsigned short)(size / sizeof(struct sock_filter)), (void *)code};
    return r;
}

int filter_probe(void) {
    if (syscall(SYS_seccomp, SECCOMP_GET_ACTION_AVAIL, 0, &(uint32_t){VIOLATION}) < 0)
        return error_errno("use a kernel with CONFIG_SECCOMP_FILTER; seccomp is not available");
    return 0;
}

int filter_compile(const struct manifest_sandbox *sandbox, bool datagrams, struct sock_fprog *ret) {
    struct rules rules = {seccomp_init(SCMP_ACT_ALLOW)};
    if (!rules.context)
        return error_no_memory();

    rules.error = seccomp_attr_set(rules.context, SCMP_FLTATR_ACT_BADARCH, VIOLATION);
    close_side_doors(&rules);
    refuse_reserving(&rules);
    limit_unix_sockets(&rules, datagrams);
    limit_families(&rules, sandbox->network);
    limit_spawning(&rules, sandbox->spawn);

    int r = rules.error < 0 ? error_set(rules.error, "cannot build the seccomp filter: %s",
                                        error_describe(rules.error))
                            : export(rules.context, ret);
    seccomp_release(rules.context);
    return r;
}
