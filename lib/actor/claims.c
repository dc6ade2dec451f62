/*
 * A claim is an entry in a hash table in a file, which docs/grain-store.md lays out. It counts for
 * as long as its owner holds a POSIX lock on the byte that its token names. Unlike other locks,
 * these end with their process however it dies, and a forked child has none of them. A lock for
 * each grain would be simpler, but the kernel searches a file's locks one by one.
 *
 * The file is never mapped or synced: it may be damaged, and after a reboot no entry counts.
 */
#include "actor/claims.h"

#include <endian.h>
#include <fcntl.h>
#include <sched.h>
#include <sodium.h>
#include <string.h>
#include <unistd.h>

#include "actor/folder.h"
#include "base/error.h"
#include "base/fd.h"

#define BUCKET_ENTRIES 32
#define FIRST_BUCKETS  256
#define GROWTH         8 /* of the number of buckets, from each level to the next */
#define LEVELS         8

/* The bytes that are locked have nothing to do with the file's contents. */
#define STORE_BYTE        0
#define FIRST_BUCKET_BYTE 1
#define FIRST_TOKEN       (UINT64_C(1) << 61)

struct entry {
    uint64_t hash;
    uint64_t token; /* 0 if it is vacant */
};

#define BUCKET_SIZE  (BUCKET_ENTRIES * sizeof(struct entry))
#define TABLE_OFFSET BUCKET_SIZE

_Static_assert(sizeof(off_t) == 8, "tokens are offsets of 62 bits");

/* Constant once opened. */
struct claims {
    struct folder folder;
    int file;
    uint64_t token;
    uint8_t salt[crypto_shorthash_KEYBYTES]; /* so that peers can't aim names at one bucket */
};

static int set_lock(const struct claims *claims, short type, uint64_t byte) {
    struct flock range = {.l_type = type, .l_start = (off_t)byte, .l_len = 1};

    /* The kernel takes threads for one owner, and so can see a deadlock among two stores. */
    while (fcntl(claims->file, F_SETLKW, &range) < 0) {
        if (errno != EINTR && errno != EDEADLK)
            return error_errno("can't lock the store's claims");
        sched_yield();
    }
    return 0;
}

/* 1 if any of these bytes is locked, be it by this process. */
static int is_locked(const struct claims *claims, uint64_t first, uint64_t count) {
    struct flock range = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = (off_t)count};

    if (fcntl(claims->file, F_OFD_GETLK, &range) < 0)
        return error_errno("can't examine the locks on the store's claims");
    return range.l_type != F_UNLCK;
}

static int put(const struct claims *claims, const void *data, size_t size, off_t offset) {
    if (pwrite(claims->file, data, size, offset) < 0)
        return error_errno("can't write the store's claims");
    return 0;
}

/* The first level is allocated ahead, so that grains can still be read when the disk is full. */
static int renew(struct claims *claims) {
    const off_t size = TABLE_OFFSET + FIRST_BUCKETS * BUCKET_SIZE;

    errno = ftruncate(claims->file, size) < 0 ? errno : posix_fallocate(claims->file, 0, size);
    if (errno != 0)
        return error_errno("can't make room for the store's claims");

    randombytes_buf(claims->salt, sizeof(claims->salt));
    return put(claims, claims->salt, sizeof(claims->salt), 0);
}

static int join(struct claims *claims) {
    int r = is_locked(claims, FIRST_TOKEN, FIRST_TOKEN);

    if (r == 0)
        r = renew(claims);
    else if (r > 0 && pread(claims->file, claims->salt, sizeof(claims->salt), 0) < 0)
        r = error_errno("can't read the store's claims");
    if (r < 0)
        return r;

    randombytes_buf(&claims->token, sizeof(claims->token));
    claims->token = FIRST_TOKEN + claims->token % FIRST_TOKEN;
    return set_lock(claims, F_WRLCK, claims->token);
}

static int open_file(struct claims *claims, const char *path) {
    claims->file =
        openat(claims->folder.fd, "claims", O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (claims->file < 0)
        return error_errno("can't open %s/claims", path);

    int r = claims_enter(claims) ?: join(claims);
    claims_leave(claims);
    return r;
}

int claims_open(const char *path, struct claims **ret) {
    struct claims *claims = calloc(1, sizeof(*claims));
    if (!claims)
        return error_no_memory();

    claims->file = -1;
    int r = folder_init(&claims->folder, path) ?: open_file(claims, path);
    if (r < 0) {
        claims_free(claims);
        return r;
    }

    *ret = claims;
    return 0;
}

void claims_free(struct claims *claims) {
    if (!claims)
        return;

    fd_close(&claims->file);
    folder_deinit(&claims->folder);
    free(claims);
}

int claims_folder(const struct claims *claims) {
    return claims->folder.fd;
}

int claims_check(const struct claims *claims) {
    int r = claims ? is_locked(claims, claims->token, 1) : 1;

    if (r == 0)
        return error_set(-ENOLCK, "this process closed a file of the store, and so lost its locks; "
                                  "open the store anew");
    return r < 0 ? r : 0;
}

/* What the buckets of one key hold. An offset of 0 is none. */
struct search {
    uint64_t hash;
    off_t ours;
    off_t vacant;
    bool is_theirs;
    uint64_t living[8]; /* other processes, as far as they have been asked about */
    size_t n_living;
};

static int is_alive(const struct claims *claims, struct search *search, uint64_t token) {
    if (token / FIRST_TOKEN != 1)
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(search->living); i++) {
        if (search->living[i] == token)
            return 1;
    }

    int r = is_locked(claims, token, 1);
    if (r > 0)
        search->living[search->n_living++ % ARRAY_SIZE(search->living)] = token;
    return r;
}

static int consider(const struct claims *claims, struct search *search, struct entry entry,
                    off_t offset) {
    bool matches = le64toh(entry.hash) == search->hash;

    if (le64toh(entry.token) == claims->token) {
        search->ours = matches ? offset : search->ours;
    } else if (matches || !search->vacant) {
        int r = is_alive(claims, search, le64toh(entry.token));
        if (r < 0)
            return r;
        search->is_theirs |= matches && r > 0;
        if (r == 0 && !search->vacant)
            search->vacant = offset;
    }
    return 0;
}

/* Looks at one bucket of each level, up to the end of the file. */
static int look_up(const struct claims *claims, struct search *search) {
    uint64_t start = TABLE_OFFSET, buckets = FIRST_BUCKETS;
    ssize_t size = BUCKET_SIZE;
    int r = 0;

    for (size_t level = 0; r == 0 && level < LEVELS && size == BUCKET_SIZE; level++) {
        off_t offset = (off_t)(start + search->hash % buckets * BUCKET_SIZE);
        struct entry bucket[BUCKET_ENTRIES] = {0};

        size = pread(claims->file, bucket, sizeof(bucket), offset);
        if (size < 0)
            return error_errno("can't read the store's claims");
        for (size_t i = 0; r == 0 && i < BUCKET_ENTRIES; i++)
            r = consider(claims, search, bucket[i], offset + (off_t)(i * sizeof(*bucket)));
        start += buckets * BUCKET_SIZE;
        buckets *= GROWTH;
    }
    return r;
}

static int take(const struct claims *claims, const struct search *search, const char *key) {
    struct entry entry = {htole64(search->hash), htole64(claims->token)};

    if (search->is_theirs)
        return error_set(-EBUSY, "the grain %s is active in another process; ask that one", key);
    if (!search->vacant)
        return error_set(-EAGAIN, "too many grains are active to claim %s; try again later", key);
    return put(claims, &entry, sizeof(entry), search->vacant);
}

static int drop(const struct claims *claims, const struct search *search, const char *key) {
    return search->ours ? put(claims, &(struct entry){0}, sizeof(struct entry), search->ours) : 0;
}

/* Keys that share a bucket of any level share one of the first, so its lock covers them all. */
static int change(const struct claims *claims, const char *key,
                  int (*action)(const struct claims *, const struct search *, const char *)) {
    struct search search = {0};

    crypto_shorthash((uint8_t *)&search.hash, (const uint8_t *)key, strlen(key), claims->salt);
    search.hash = le64toh(search.hash);

    uint64_t byte = FIRST_BUCKET_BYTE + search.hash % FIRST_BUCKETS;
    int r = set_lock(claims, F_WRLCK, byte)
                ?: look_up(claims, &search) ?: action(claims, &search, key);
    set_lock(claims, F_UNLCK, byte);
    return r;
}

int claims_take(struct claims *claims, const char *key) {
    return claims ? claims_check(claims) ?: change(claims, key, take) : 0;
}

void claims_drop(struct claims *claims, const char *key) {
    if (claims)
        change(claims, key, drop);
}

int claims_enter(struct claims *claims) {
    return claims ? set_lock(claims, F_WRLCK, STORE_BYTE) : 0;
}

void claims_leave(struct claims *claims) {
    if (claims)
        set_lock(claims, F_UNLCK, STORE_BYTE);
}
