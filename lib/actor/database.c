/*
 * LMDB's map must not move under a transaction of this process. So each transaction holds
 * `map_lock` for reading, and resizing holds it for writing; it also protects `unmapped`. LMDB's
 * own lock between writers is robust: the next writer recovers it from one that was killed.
 */
#include "actor/database.h"

#include <fcntl.h>
#include <limits.h>
#include <lmdb.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

#define CUT_SHORT      (-1) /* beside LMDB's codes */
#define FIRST_MAP_SIZE (4 * MIB)
#define LOCK_FILE_SIZE 8192 /* what LMDB gives it: room for 126 readers */

struct database {
    MDB_env *env;
    MDB_dbi table;
    int folder;
    int file;            /* LMDB's descriptor of data.mdb */
    size_t covered_size; /* that the file is known to have; for the one writer */
    uint64_t max_bytes;
    pthread_rwlock_t map_lock;
    bool unmapped; /* LMDB lets go of its old map before it knows that it can have a new one */
};

static bool disk_is_full(const struct database *database) {
    struct statvfs disk;

    return fstatvfs(database->folder, &disk) == 0 && disk.f_bavail * disk.f_frsize < MIB;
}

/* From one of LMDB's codes, which include positive errno values. */
static int translate(const struct database *database, int code) {
    /* LMDB reports a write that was cut short as EIO. */
    if (code == ENOSPC || (code == EIO && disk_is_full(database)))
        return error_set(-ENOSPC, "the store's disk is full; make room on it");
    if (code == MDB_MAP_FULL)
        return error_set(-EDQUOT, "the store has reached max_bytes; raise that");
    if (code == MDB_INVALID || code == MDB_CORRUPTED || code == MDB_PAGE_NOTFOUND)
        return error_set(-EUCLEAN, "the store is damaged (%s); restore it", mdb_strerror(code));
    if (code == CUT_SHORT)
        return error_set(-EUCLEAN, "data.mdb is cut short; restore it");
    if (code == MDB_PANIC)
        return error_set(-EIO, "the store's disk failed in a commit; open the store anew");
    if (code > 0)
        return error_set(-code, "LMDB failed: %s", error_describe(-code));
    return code == 0 ? 0 : error_set(-EIO, "LMDB failed: %s", mdb_strerror(code));
}

/* Asks first, since a store whose map could not be replaced is of no more use. */
static int probe_address_space(size_t size) {
    void *probe = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return probe == MAP_FAILED || munmap(probe, size) < 0 ? ENOMEM : 0;
}

/* Doubles the map after MDB_MAP_FULL, or follows another process after MDB_MAP_RESIZED. */
static int resize(struct database *database, int cause) {
    MDB_envinfo info;
    size_t size = 0;
    int code = 0;

    pthread_rwlock_wrlock(&database->map_lock);
    if (database->unmapped) {
        code = ENOMEM;
    } else if (cause == MDB_MAP_FULL) {
        mdb_env_info(database->env, &info);
        size = min_u64(2 * (uint64_t)info.me_mapsize, database->max_bytes);
        code = size > info.me_mapsize ? probe_address_space(size - info.me_mapsize) : MDB_MAP_FULL;
    }
    if (code == 0) {
        code = mdb_env_set_mapsize(database->env, size);
        database->unmapped = code != 0;
    }
    pthread_rwlock_unlock(&database->map_lock);
    return code;
}

typedef int (*transaction_fn)(struct database *database, MDB_txn *transaction, void *argument);

static int attempt(struct database *database, unsigned flags, transaction_fn body, void *argument) {
    MDB_txn *transaction;

    if (database->unmapped)
        return ENOMEM;

    /* The slot of a reader that was killed would keep old pages from ever being used again. */
    if (!(flags & MDB_RDONLY))
        mdb_reader_check(database->env, NULL);

    int code = mdb_txn_begin(database->env, NULL, flags, &transaction);
    if (code == MDB_READERS_FULL && mdb_reader_check(database->env, NULL) == 0)
        code = mdb_txn_begin(database->env, NULL, flags, &transaction);
    if (code != 0)
        return code;

    code = body(database, transaction, argument);
    if (code == 0)
        return mdb_txn_commit(transaction);
    mdb_txn_abort(transaction);
    return code;
}

static int transact(struct database *database, unsigned flags, transaction_fn body,
                    void *argument) {
    for (;;) {
        pthread_rwlock_rdlock(&database->map_lock);
        int code = attempt(database, flags, body, argument);
        pthread_rwlock_unlock(&database->map_lock);

        if (code != MDB_MAP_FULL && code != MDB_MAP_RESIZED)
            return code;
        code = resize(database, code);
        if (code != 0)
            return code;
    }
}

static MDB_val key_of(const char *key) {
    return (MDB_val){strlen(key), (void *)key};
}

struct lookup {
    MDB_val key;
    MDB_val copy;
};

static int get(struct database *database, MDB_txn *transaction, void *argument) {
    struct lookup *lookup = argument;
    MDB_val value;

    int code = mdb_get(transaction, database->table, &lookup->key, &value);
    if (code != 0)
        return code;

    lookup->copy = (MDB_val){value.mv_size, malloc(value.mv_size ?: 1)};
    if (!lookup->copy.mv_data)
        return ENOMEM;
    memcpy(lookup->copy.mv_data, value.mv_data, value.mv_size);
    return 0;
}

int database_load(const char *key, void **ret, size_t *ret_size, void *database) {
    struct lookup lookup = {key_of(key)};

    int code = transact(database, MDB_RDONLY, get, &lookup);
    if (code != 0) {
        free(lookup.copy.mv_data);
        return code == MDB_NOTFOUND ? -ENOENT : translate(database, code);
    }

    *ret = lookup.copy.mv_data;
    *ret_size = lookup.copy.mv_size;
    return 0;
}

struct batch {
    const cluster_store_record *records;
    size_t count;
};

/*
 * LMDB leaves pages unwritten that it frees at once, so a sound file could end before its last
 * page. With a hole up to the map's end it never does, and check_length() can trust its length. The
 * writer's lock keeps other processes from growing it meanwhile.
 */
static int cover_map(struct database *database) {
    struct stat status;
    MDB_envinfo info;

    mdb_env_info(database->env, &info);
    if (database->covered_size >= info.me_mapsize)
        return 0;
    if (fstat(database->file, &status) < 0 ||
        ((size_t)status.st_size < info.me_mapsize &&
         ftruncate(database->file, (off_t)info.me_mapsize) < 0))
        return errno;

    database->covered_size = info.me_mapsize;
    return 0;
}

static int put_all(struct database *database, MDB_txn *transaction, void *argument) {
    const struct batch *batch = argument;
    int code = cover_map(database);

    for (size_t i = 0; code == 0 && i < batch->count; i++) {
        const cluster_store_record *record = &batch->records[i];
        MDB_val key = key_of(record->key), value = {record->size, (void *)record->data};

        code = record->data ? mdb_put(transaction, database->table, &key, &value, 0)
                            : mdb_del(transaction, database->table, &key, NULL);
        code = code == MDB_NOTFOUND ? 0 : code;
    }
    return code;
}

int database_store(const cluster_store_record *records, size_t count, void *database) {
    return translate(database, transact(database, 0, put_all, &(struct batch){records, count}));
}

/* It gets its name once it is whole, so a data.mdb that is too short has lost something. */
static int create_data(int folder, const char *path) {
    char draft[PATH_MAX];
    MDB_env *env;

    if (snprintf(draft, sizeof(draft), "%s/new.mdb", path) >= (int)sizeof(draft))
        return ENAMETOOLONG;
    if (unlinkat(folder, "new.mdb", 0) < 0 && errno != ENOENT)
        return errno;

    int code = mdb_env_create(&env);
    if (code != 0)
        return code;

    code = mdb_env_set_mapsize(env, MIB)
               ?: mdb_env_open(env, draft, MDB_NOSUBDIR | MDB_NOLOCK, 0600) ?: mdb_env_sync(env, 1);
    mdb_env_close(env);
    return code == 0 && renameat(folder, "new.mdb", folder, "data.mdb") < 0 ? errno : code;
}

/* Returns 0 or a code, as LMDB does. */
static int prepare_files(int folder, const char *path) {
    CLEANUP(fd_close)
    int locks = openat(folder, "lock.mdb", O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    struct stat status;

    /* LMDB writes this file through a mapping, which on a full disk would raise SIGBUS. */
    int code = locks < 0 ? errno : posix_fallocate(locks, 0, LOCK_FILE_SIZE);
    if (code != 0)
        return code;

    if (fstatat(folder, "data.mdb", &status, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? create_data(folder, path) : errno;
    if (!S_ISREG(status.st_mode))
        return MDB_INVALID;
    return status.st_size == 0 ? CUT_SHORT : 0; /* LMDB would take it for a new one */
}

/* To touch a page beyond the file's end would raise SIGBUS. The file only grows, so it comes last.
 */
static int check_length(struct database *database) {
    struct stat status;
    MDB_envinfo info;
    MDB_stat pages;

    mdb_env_info(database->env, &info);
    mdb_env_stat(database->env, &pages);
    if (fstat(database->file, &status) < 0)
        return errno;
    return (size_t)status.st_size / pages.ms_psize > info.me_last_pgno ? 0 : CUT_SHORT;
}

static int open_table(struct database *database, MDB_txn *transaction, void *argument) {
    return mdb_dbi_open(transaction, NULL, 0, &database->table);
}

static int open_environment(struct database *database, const char *path) {
    int code = prepare_files(database->folder, path)
                   ?: mdb_env_create(&database->env)
                   ?: mdb_env_set_mapsize(database->env,
                                          min_u64(FIRST_MAP_SIZE, database->max_bytes))
                   ?: mdb_env_open(database->env, path, MDB_NOTLS, 0600)
                   ?: mdb_env_get_fd(database->env, &database->file) ?: check_length(database);
    if (code != 0)
        return code;

    /* The sync is for a predecessor that was killed in a commit: what we show must be durable. */
    if (fcntl(database->file, F_SETFD, FD_CLOEXEC) < 0 || fdatasync(database->file) < 0 ||
        fsync(database->folder) < 0)
        return errno;
    return transact(database, MDB_RDONLY, open_table, NULL);
}

int database_open(const char *path, int folder, uint64_t max_bytes, struct database **ret) {
    struct database *database = malloc(sizeof(*database));
    if (!database)
        return error_no_memory();

    *database = (struct database){
        .folder = folder,
        .max_bytes = min_u64(max_bytes ?: UINT64_MAX, PTRDIFF_MAX) / MIB * MIB,
        .map_lock = PTHREAD_RWLOCK_INITIALIZER,
    };
    int r = translate(database, open_environment(database, path));
    if (r < 0) {
        database_free(database);
        return error_set(r, "can't open the store %s: %s", path, cluster_strerror(r));
    }

    *ret = database;
    return 0;
}

void database_free(struct database *database) {
    if (!database)
        return;

    if (database->env)
        mdb_env_close(database->env);
    pthread_rwlock_destroy(&database->map_lock);
    free(database);
}
