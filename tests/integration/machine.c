#include "machine.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static char *unified;
static char *memory; /* on a hybrid machine */

static void remove_cgroup(void *path) {
    assert_syscall(rmdir(path));
}

static char *make_below_own(const char *mount, const char *line_part) {
    const char *own = strstr(test_read_file("/proc/self/cgroup", NULL), line_part);
    if (!own)
        return NULL;

    own += strlen(line_part);
    char *path =
        test_format("%s/%.*s/cluster-test-%d", mount, (int)strcspn(own, "\n"), own, getpid());
    if (mkdir(path, 0755) < 0)
        test_skip("skipped: cannot create the cgroup %s: %m", path);
    test_defer(remove_cgroup, path);
    return path;
}

const char *cgroup_make(bool delegated) {
    bool hybrid = test_exists("/sys/fs/cgroup/unified");

    skip_unless_root("make a cgroup");
    unified = make_below_own(hybrid ? "/sys/fs/cgroup/unified" : "/sys/fs/cgroup", "0::/");
    memory = make_below_own("/sys/fs/cgroup/memory", ":memory:/");
    if (!unified)
        test_skip("skipped: there is no cgroup v2");
    if (delegated)
        assert_syscall(setxattr(unified, "user.delegate", "1", 1, 0));
    return unified;
}

static void enter(const char *path) {
    int fd = assert_syscall(open(test_format("%s/cgroup.procs", path), O_WRONLY | O_CLOEXEC));

    assert_syscall(write(fd, "0", 1));
    close(fd);
}

void cgroup_enter(void) {
    enter(unified);
    if (memory)
        enter(memory);
}

const char *daemon_start_delegated(void) {
    cgroup_make(true);
    daemon_start(&(struct daemon_options){.prepare = cgroup_enter});
    assert_true(feature_is_in_use("cgroups"));
    return unified;
}

json_t *feature(const char *name) {
    json_t *found = select_where(field(ctl_json("doctor"), "features"), "name", name);

    assert_int_equal(json_array_size(found), 1);
    return json_array_get(found, 0);
}

bool feature_is_in_use(const char *name) {
    return json_is_true(field(feature(name), "in_use"));
}

void skip_without(const char *name) {
    if (!feature_is_in_use(name))
        test_skip("skipped: no %s: %s", name, text_at(feature(name), "reason"));
}

json_t *await_crash(const char *cluster, size_t count) {
    json_t *crashes;

    wait_until(json_array_size(crashes = ctl_json("crashes", cluster)) >= count);
    return json_array_get(crashes, count - 1);
}
