#include "journal/journal.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "journal/store.h"
#include "loop/log.h"
#include "manifest/file.h"

#define DRAFT    JOURNAL_FILE ".draft"
#define RETRY_NS CLUSTER_SEC

/* The file is written afresh once it has doubled and grown by this, so a change costs O(1). */
#define SLACK (256 * KIB)

#define FILE_SIZE_MAX (2 * GIB - 1)

/* Where it is hidden, it is so from every daemon. A passing failure must not look like a boot. */
static int read_boot_id(char boot_id[BOOT_ID_SIZE]) {
    char text[BOOT_ID_SIZE + 2] = "";

    int r = (int)fd_read_text_at(AT_FDCWD, "/proc/sys/kernel/random/boot_id", text, sizeof(text));
    memcpy(boot_id, text, BOOT_ID_SIZE);
    return r >= 0 || r == -ENOENT || r == -EACCES || r == -EPERM ? 0 : r;
}

int journal_read(const char *folder, struct image *image, char **ret_bytes) {
    char path[PATH_MAX + sizeof("/" JOURNAL_FILE)];
    char boot_id[BOOT_ID_SIZE];
    struct stat status;
    size_t size = 0;

    snprintf(path, sizeof(path), "%s/" JOURNAL_FILE, folder);
    int r = read_boot_id(boot_id);
    if (r < 0)
        return r;

    r = file_read(path, FILE_SIZE_MAX, ret_bytes, &size);
    if (r >= 0 || r == -ENOENT)
        r = image_parse(*ret_bytes, size, boot_id, image);
    if (r < 0)
        return error_set(r,
                         "cannot use the journal %s: %s; use the clusterd that wrote it, or end "
                         "its members and remove it",
                         path, cluster_strerror(r));

    image->is_behind = stat(path, &status) == 0 && !(status.st_mode & S_IWUSR);
    return 0;
}

static bool grow_frame(struct journal *journal) {
    size_t capacity = max_u64(2 * journal->frame_capacity, 4 * KIB);

    uint8_t *frame = realloc(journal->frame, capacity);
    if (!frame)
        return false;

    journal->frame = frame;
    journal->frame_capacity = capacity;
    return true;
}

static bool try_put(struct journal *journal, struct fact *fact) {
    size_t size;

    if (!journal->frame)
        return false;

    struct codec codec = codec_writing(journal->frame + journal->frame_size,
                                       journal->frame_capacity - journal->frame_size);
    fact_code(&codec, fact);
    if (cluster_writer_finish(&codec.writer, &size) < 0)
        return false;

    journal->frame_size += size;
    return true;
}

void journal_put(struct journal *journal, struct fact *fact) {
    while (!journal->frame_is_short && !try_put(journal, fact))
        journal->frame_is_short = !grow_frame(journal);
}

static void start_frame(struct journal *journal) {
    journal->frame_size = sizeof(struct image_frame);
    journal->frame_is_short = false;
}

static int write_frame(struct journal *journal, int fd) {
    if (journal->frame_is_short || (!journal->frame && !grow_frame(journal)))
        return error_no_memory();

    image_seal_frame(journal->frame, journal->frame_size, *journal->last_id);
    int r = fd_write_all(fd, journal->frame, journal->frame_size);
    journal->size += journal->frame_size;
    start_frame(journal);
    return r;
}

size_t entry_descriptors(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]) {
    int listed[ENTRY_DESCRIPTORS_MAX] = {-1, -1, -1};
    size_t count = 0;

    if (entry->type->list_descriptors)
        entry->type->list_descriptors(entry, listed);
    for (size_t i = 0; i < ENTRY_DESCRIPTORS_MAX; i++)
        if (listed[i] >= 0)
            fds[count++] = listed[i];
    return count;
}

/* A thing only ever gains descriptors until it loses them, so their number shows what is new. */
static void store_descriptors(struct entry *entry) {
    int fds[ENTRY_DESCRIPTORS_MAX];
    size_t count = entry_descriptors(entry, fds);

    if (count > entry->n_stored) {
        store_add(&entry->key, fds, count);
        entry->n_stored = count;
    }
}

static void save(struct journal *journal, struct entry *entry, uint64_t now_ns) {
    struct fact fact = {.key = entry->key};

    entry->type->describe(entry, &fact);
    journal_put(journal, &fact);
    entry->saved_ns = now_ns;
    list_remove(&entry->change);
    if (journal->has_store)
        store_descriptors(entry);
}

static int rewrite(struct journal *journal) {
    uint64_t now_ns = clock_now_ns();
    struct entry *entry;

    /* First, so that its number is free for the new file even at the limit. */
    fd_close(&journal->fd);
    start_frame(journal);
    list_for_each (entry, &journal->entries, node) {
        entry->saved_ns = 0;
        save(journal, entry, now_ns);
    }

    CLEANUP(fd_close)
    int fd = openat(journal->folder, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    int r = fd < 0 ? negative_errno() : fd_write_all(fd, &journal->header, sizeof(journal->header));
    journal->size = sizeof(journal->header);
    if (r >= 0)
        r = write_frame(journal, fd);
    if (r >= 0 && renameat(journal->folder, DRAFT, journal->folder, JOURNAL_FILE) < 0)
        r = negative_errno();
    if (r < 0) {
        unlinkat(journal->folder, DRAFT, 0);
        return r;
    }

    journal->fd = fd_take(&fd);
    journal->size_limit = 2 * journal->size + SLACK;
    return 0;
}

static void on_retry(struct alarm *alarm) {
    if (rewrite(container_of(alarm, struct journal, retry)) < 0)
        alarm_set_after(alarm, RETRY_NS);
    else
        log_line("the journal is up to date again");
}

static void fall_behind(struct journal *journal, int error) {
    log_line("cannot write the runtime journal: %s; a successor would adopt an older state",
             error_describe(error));

    /* This warns it, and takes neither room nor a descriptor. */
    fchmodat(journal->folder, JOURNAL_FILE, S_IRUSR, 0);
    fd_close(&journal->fd);
    alarm_set_after(&journal->retry, RETRY_NS);
}

void journal_commit(struct journal *journal) {
    struct entry *entry;

    if (!journal_is_current(journal) ||
        (list_empty(&journal->changes) && journal->frame_size == sizeof(struct image_frame) &&
         !journal->frame_is_short))
        return;

    uint64_t now_ns = clock_now_ns();
    while ((entry = list_first(&journal->changes, struct entry, change)))
        save(journal, entry, now_ns);

    int r = write_frame(journal, journal->fd);
    if (r >= 0 && journal->size > journal->size_limit)
        r = rewrite(journal);
    if (r < 0)
        fall_behind(journal, r);
}

void journal_begin(struct journal *journal) {
    int r = rewrite(journal);

    if (r < 0)
        fall_behind(journal, r);
}

void journal_note(struct journal *journal, struct entry *entry, const struct entry_type *type,
                  uint64_t cluster, uint64_t id) {
    if (!entry->journal) {
        *entry = (struct entry){journal, type, {cluster, type->kind, id}};
        list_append(&journal->entries, &entry->node);
        list_init(&entry->change);
    }
    if (list_empty(&entry->change))
        list_append(&journal->changes, &entry->change);
}

void journal_strike(struct entry *entry) {
    struct journal *journal = TAKE(entry->journal);

    if (!journal)
        return;

    list_remove(&entry->node);
    list_remove(&entry->change);
    if (entry->n_stored > 0)
        store_remove(&entry->key);
    if (entry->saved_ns != 0 && journal_is_current(journal))
        journal_put(journal, &(struct fact){.key = entry->key, .struck = true});
}

int journal_init(struct journal *journal, struct reactor *reactor, int folder,
                 const uint64_t *last_id) {
    *journal = (struct journal){
        .folder = folder,
        .last_id = last_id,
        .header.version = JOURNAL_VERSION,
        .has_store = store_is_there(),
        .fd = -1,
    };
    memcpy(journal->header.magic, JOURNAL_MAGIC, sizeof(journal->header.magic));
    alarm_init(&journal->retry, reactor, on_retry);
    list_init(&journal->entries);
    list_init(&journal->changes);
    start_frame(journal);
    return read_boot_id(journal->header.boot_id);
}

void journal_deinit(struct journal *journal) {
    alarm_cancel(&journal->retry);
    fd_close(&journal->fd);
    free(TAKE(journal->frame));
}
