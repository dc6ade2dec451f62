/* A test's folder and files, and the way to what the build made. */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/test.h"

#define PROGRAMS_MAX     16
#define WALK_DESCRIPTORS 16

static char *folder;

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    return remove(path) < 0 && errno != ENOENT ? -1 : 0;
}

static void remove_folder(void *unused) {
    if (nftw(folder, remove_entry, WALK_DESCRIPTORS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) < 0)
        fprintf(stderr, "cannot remove %s: %m\n", folder);
    folder = NULL;
}

const char *test_folder(void) {
    if (!folder) {
        const char *parent = getenv("TMPDIR");
        char *path = test_format("%s/cluster-test-XXXXXX", parent ? parent : "/tmp");

        if (!mkdtemp(path))
            test_fail("cannot make %s: %m", path);
        folder = path;
        test_defer(remove_folder, NULL);
    }
    return folder;
}

char *test_path(const char *name) {
    return test_format("%s/%s", test_folder(), name);
}

static void make_parents(const char *path) {
    for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        char *parent = test_format("%.*s", (int)(slash - path), path);

        if (!test_exists(parent))
            assert_syscall(mkdir(parent, 0755));
    }
}

void test_write_file(const char *path, const void *data, size_t size) {
    make_parents(path);

    FILE *file = fopen(path, "we");
    if (!file)
        test_fail("cannot create %s: %m", path);

    size_t written = size > 0 ? fwrite(data, 1, size, file) : 0;
    if (fclose(file) != 0 || written != size)
        test_fail("cannot write %s: %m", path);
}

void test_write_text(const char *path, const char *text) {
    test_write_file(path, text, strlen(text));
}

char *test_read_file_if_any(const char *path, size_t *ret_size) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT)
        return NULL;
    if (fd < 0)
        test_fail("cannot open %s: %m", path);

    /* Files in /proc don't know their size, so grow until a read finds the end. */
    size_t capacity = 4096;
    size_t size = 0;
    char *data = test_alloc(capacity + 1);
    for (ssize_t n; (n = assert_syscall(read(fd, data + size, capacity - size))) > 0;) {
        size += (size_t)n;
        if (size == capacity) {
            capacity *= 4;
            data = memcpy(test_alloc(capacity + 1), data, size);
        }
    }
    close(fd);

    if (ret_size)
        *ret_size = size;
    return data;
}

char *test_read_file(const char *path, size_t *ret_size) {
    char *data = test_read_file_if_any(path, ret_size);

    if (!data)
        test_fail("there is no %s", path);
    return data;
}

bool test_exists(const char *path) {
    struct stat status;

    return lstat(path, &status) == 0;
}

/* nftw() passes no argument to its callback. */
static struct {
    const char *name;
    char *path;
} search;

static int match_program(const char *path, const struct stat *status, int type, struct FTW *walk) {
    const char *name = path + walk->base;

    /* Meson's own folders, and those that hold a target's objects. */
    if (type == FTW_D && walk->level > 0 && (strncmp(name, "meson-", 6) == 0 || strchr(name, '.')))
        return FTW_SKIP_SUBTREE;
    if (type != FTW_F || !(status->st_mode & S_IXUSR) || strcmp(name, search.name) != 0)
        return FTW_CONTINUE;

    search.path = test_format("%s", path);
    return FTW_STOP;
}

/* A search of the build takes as long as starting the program, so each is made once. */
static char *find_program(const char *root, const char *name) {
    static struct {
        bool is_ours;
        char path[PATH_MAX];
    } known[PROGRAMS_MAX];
    static size_t n_known;
    bool is_ours = strcmp(root, TEST_BUILD_ROOT) == 0;

    for (size_t i = 0; i < n_known; i++)
        if (known[i].is_ours == is_ours && strcmp(strrchr(known[i].path, '/') + 1, name) == 0)
            return test_format("%s", known[i].path);

    search.name = name;
    if (nftw(root, match_program, WALK_DESCRIPTORS, FTW_PHYS | FTW_ACTIONRETVAL) != FTW_STOP)
        test_fail("%s holds no program called %s; run meson compile", root, name);
    if (n_known < PROGRAMS_MAX) {
        known[n_known].is_ours = is_ours;
        snprintf(known[n_known++].path, PATH_MAX, "%s", search.path);
    }
    return search.path;
}

char *test_routine_program(const char *name) {
    return find_program(getenv("CLUSTER_TEST_PLAIN") ?: TEST_BUILD_ROOT, name);
}

char *test_program(const char *name) {
    if (strcmp(name, "echo-plugin") == 0)
        return test_routine_program(name);
    return find_program(TEST_BUILD_ROOT, name);
}

char *test_source_path(const char *name) {
    return test_format("%s/%s", TEST_SOURCE_ROOT, name);
}

char *test_data_path(const char *name) {
    const char *root = getenv("CLUSTER_TEST_DATA");

    if (!root || root[0] == '\0')
        test_skip("skipped: CLUSTER_TEST_DATA names no folder of another implementation's files");
    return test_format("%s/%s", root, name);
}
