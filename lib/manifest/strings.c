/*
 * Values that are text. Those that name something get a narrow alphabet, so that nothing further
 * on has to escape them. Arguments and variables are the user's own, and pass through untouched.
 */
#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/manifest.h"
#include "manifest/text.h"
#include "manifest/types.h"

#define DIGITS          "0123456789"
#define WORD_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_" DIGITS
#define SYSTEM_NAME_MAX 255

static bool is_made_of(const char *text, const char *alphabet, size_t length_max) {
    size_t length = strspn(text, alphabet);

    return length > 0 && length <= length_max && text[length] == '\0';
}

bool manifest_name_is_valid(const char *name) {
    return is_made_of(name, WORD_CHARACTERS "-.", MANIFEST_NAME_MAX) && !strchr("-.", name[0]);
}

static bool user_is_valid(const char *user) {
    return is_made_of(user, WORD_CHARACTERS "-.@$", SYSTEM_NAME_MAX) && !strchr("-.", user[0]);
}

static bool unit_is_valid(const char *unit) {
    return is_made_of(unit, WORD_CHARACTERS "-.@:\\", SYSTEM_NAME_MAX) && strchr(unit + 1, '.');
}

/* What one kind of name looks like. */
struct spelling {
    bool (*is_valid)(const char *text);
    const char *example;
    const char *otherwise; /* completes "'TEXT' is not ..." */
};

static int read_spelt(const struct spelling *spelling, const struct value *value,
                      const char **target) {
    int r = value_expect(value, NODE_SCALAR, spelling->example);
    if (r < 0)
        return r;
    if (!spelling->is_valid(value->node->text))
        return value_error(value, "'%s' is not %s", TEXT_SHOWN(value->node->text),
                           spelling->otherwise);

    *target = arena_strdup(value->arena, value->node->text);
    return *target ? 0 : error_no_memory();
}

static json_t *write_string(const struct field *field, const void *source) {
    const char *text = *(const char *const *)source;

    return text ? json_string(text) : json_null();
}

static int read_name(const struct field *field, const struct value *value, void *target) {
    static const struct spelling spelling = {
        manifest_name_is_valid,
        "imaging",
        "a valid name; use 1 to 63 ASCII letters, digits, '_', '-' and '.', with no '-' or '.' "
        "first",
    };
    _Static_assert(MANIFEST_NAME_MAX == 63, "the message above states the limit");

    return read_spelt(&spelling, value, target);
}

const struct type type_name = {read_name, write_string};

static int read_user(const struct field *field, const struct value *value, void *target) {
    static const struct spelling spelling = {
        user_is_valid,
        "nobody",
        "a user; write a name as 'id -un' prints it, or a uid",
    };

    return read_spelt(&spelling, value, target);
}

const struct type type_user = {read_user, write_string};

static int read_unit(const struct field *field, const struct value *value, void *target) {
    static const struct spelling spelling = {
        unit_is_valid,
        "viewer.service",
        "a systemd unit; write its whole name, such as viewer.service",
    };

    return read_spelt(&spelling, value, target);
}

const struct type type_unit = {read_unit, write_string};

static int read_digest(const struct field *field, const struct value *value, void *target) {
    const char *text = value->node->text;
    uint8_t digest[MANIFEST_DIGEST_SIZE];
    size_t size;

    int r = value_expect(value, NODE_SCALAR, "the 64 digits that sha256sum prints");
    if (r < 0)
        return r;
    if (sodium_hex2bin(digest, sizeof(digest), text, strlen(text), NULL, &size, NULL) < 0 ||
        size != sizeof(digest))
        return value_error(value,
                           "'%s' is not a SHA-256 digest; write the 64 hexadecimal digits that "
                           "sha256sum prints",
                           TEXT_SHOWN(text));

    const uint8_t *copy = arena_copy(value->arena, digest, sizeof(digest));
    *(const uint8_t **)target = copy;
    return copy ? 0 : error_no_memory();
}

static json_t *write_digest(const struct field *field, const void *source) {
    const uint8_t *digest = *(const uint8_t *const *)source;
    char text[2 * MANIFEST_DIGEST_SIZE + 1];

    if (!digest)
        return json_null();
    return json_string(sodium_bin2hex(text, sizeof(text), digest, MANIFEST_DIGEST_SIZE));
}

const struct type type_digest = {read_digest, write_digest};

static int read_public_key(const struct field *field, const struct value *value, void *target) {
    struct public_key key;

    int r = value_expect(value, NODE_SCALAR, "the second line of a .pub file");
    if (r < 0)
        return r;

    r = public_key_parse(value->node->text, &key);
    if (r < 0)
        return value_error(value, "%s", cluster_strerror(r));

    const struct public_key *copy = arena_copy(value->arena, &key, sizeof(key));
    *(const struct public_key **)target = copy;
    return copy ? 0 : error_no_memory();
}

static json_t *write_public_key(const struct field *field, const void *source) {
    const struct public_key *key = *(const struct public_key *const *)source;
    char text[PUBLIC_KEY_TEXT_SIZE];

    return key ? json_string(public_key_format(key, text)) : json_null();
}

const struct type type_public_key = {read_public_key, write_public_key};

/* Makes a NULL-terminated array with a string for each entry of a list or a map. */
static int read_strings(const struct value *value, int (*read)(const struct value *, char **),
                        char ***target) {
    char **strings = arena_alloc(value->arena, value->node->n_entries + 1, sizeof(*strings));
    if (!strings)
        return error_no_memory();

    size_t index = 0;
    for (const struct node_entry *entry = value->node->entries; entry; entry = entry->next) {
        struct value item = value_at_entry(value, entry, index);

        int r = value_expect(&item, NODE_SCALAR, "\"text\", or \"\" for none");
        if (r >= 0)
            r = read(&item, &strings[index++]);
        if (r < 0)
            return r;
    }

    *target = strings;
    return 0;
}

static int read_argument(const struct value *value, char **target) {
    if (value->index == 0 && !value->node->text[0])
        return value_error(value, "the program's name is empty; write its path");

    *target = arena_strdup(value->arena, value->node->text);
    return *target ? 0 : error_no_memory();
}

static int read_command(const struct field *field, const struct value *value, void *target) {
    int r = value_expect(value, NODE_LIST, "[program, argument, ...]");
    if (r < 0)
        return r;
    if (value->node->n_entries == 0)
        return value_error(value, "there is no program; write [program, argument, ...]");
    return read_strings(value, read_argument, target);
}

static json_t *write_command(const struct field *field, const void *source) {
    char *const *word = *(char **const *)source;
    json_t *json = word ? json_array() : json_null();

    for (; word && *word; word++)
        json = json_with_item(json, json_from_bytes(*word));
    return json;
}

const struct type type_command = {read_command, write_command};

static int read_path(const struct value *value, char **target) {
    if (value->node->text[0] != '/')
        return value_error(value, "'%s' is not an absolute path; start it with '/'",
                           TEXT_SHOWN(value->node->text));
    return read_argument(value, target);
}

static int read_paths(const struct field *field, const struct value *value, void *target) {
    int r = value_expect(value, NODE_LIST, "[/path, ...]");

    return r < 0 ? r : read_strings(value, read_path, target);
}

const struct type type_paths = {read_paths, write_command};

/* Digits alone are an id, and never a name. */
static bool account_is_valid(const char *text) {
    if (is_made_of(text, DIGITS, SYSTEM_NAME_MAX))
        return (text[0] != '0' || !text[1]) && strtoull(text, NULL, 10) < MANIFEST_NO_ID;
    return user_is_valid(text);
}

static int read_account(const struct value *value, char **target) {
    static const struct spelling spelling = {
        account_is_valid,
        "alice",
        "a user or a group; write a name or a number as 'id' prints it",
    };

    return read_spelt(&spelling, value, (const char **)target);
}

static int read_accounts(const struct field *field, const struct value *value, void *target) {
    int r = value_expect(value, NODE_LIST, "[alice, 1001]");
    if (r < 0)
        return r;
    if (value->node->n_entries > field->max)
        return value_error(value, "there are %zu; name at most %u here, or put them in a group",
                           value->node->n_entries, (unsigned)field->max);
    return read_strings(value, read_account, target);
}

const struct type type_accounts = {read_accounts, write_command};

static int read_variable(const struct value *value, char **target) {
    if (!is_made_of(value->key, WORD_CHARACTERS, SYSTEM_NAME_MAX) || strchr(DIGITS, value->key[0]))
        return value_error(value, "not a valid name for a variable; use ASCII letters, digits and "
                                  "'_', with no digit first");

    size_t size = strlen(value->key) + strlen(value->node->text) + sizeof("=");
    *target = arena_alloc(value->arena, 1, size);
    if (!*target)
        return error_no_memory();

    snprintf(*target, size, "%s=%s", value->key, value->node->text);
    return 0;
}

static int read_environment(const struct field *field, const struct value *value, void *target) {
    int r = value_expect(value, NODE_MAP, "{NAME: value}");

    return r < 0 ? r : read_strings(value, read_variable, target);
}

static json_t *write_environment(const struct field *field, const void *source) {
    json_t *json = json_object();

    for (char *const *variable = *(char **const *)source; *variable; variable++) {
        int length = (int)strcspn(*variable, "=");
        char name[SYSTEM_NAME_MAX + 1];

        snprintf(name, sizeof(name), "%.*s", length, *variable);
        json = json_with_key(json, name, json_string(*variable + length + 1));
    }
    return json;
}

const struct type type_environment = {read_environment, write_environment};
