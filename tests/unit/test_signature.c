/* Keys, signatures and trust folders: what is accepted, and what each refusal says. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "manifest/armor.h"
#include "manifest/trust.h"
#include "support/test.h"

static const char data[] = "version: 1\nname: n\n";

static struct secret_key new_key(void) {
    struct secret_key key;

    assert_ok(secret_key_generate(&key));
    return key;
}

static void trust(const struct secret_key *key, const char *name) {
    struct public_key public = secret_key_public(key);

    assert_ok(public_key_save(&public, test_path(name)));
}

static char *sign(const struct secret_key *key, const char *text) {
    char *signature;

    assert_ok(signature_create(key, text, strlen(text), "a comment", &signature));
    test_defer(free, signature);
    return signature;
}

static int verify(const char *signature_text, const char *text) {
    struct signature signature;

    int r = signature_parse("m.yaml", signature_text, strlen(signature_text), &signature);
    return r < 0 ? r : trust_verify(test_folder(), &signature, "m.yaml", text, strlen(text), NULL);
}

static char *with_crlf(const char *text) {
    char *converted = test_alloc(2 * strlen(text) + 1);

    for (char *out = converted; *text; *out++ = *text++)
        if (*text == '\n')
            *out++ = '\r';
    return converted;
}

static void rewrite_as_notepad_would(const char *path) {
    test_write_text(path, test_format("\xef\xbb\xbf%s", with_crlf(test_read_file(path, NULL))));
}

static void adding_and_removing_a_key_takes_effect_at_once(void **state) {
    struct secret_key key = new_key();
    struct secret_key other = new_key();
    char id[KEY_ID_TEXT_SIZE];

    assert_error(verify(sign(&key, data), data), -EKEYREJECTED);
    assert_contains(cluster_strerror(-EKEYREJECTED), "holds no keys");

    trust(&other, "other.pub");
    trust(&key, "key.pub");
    assert_ok(verify(sign(&key, data), data));

    assert_syscall(rename(test_path("key.pub"), test_path("key.pub.old")));
    assert_error(verify(sign(&key, data), data), -EKEYREJECTED);
    assert_contains(cluster_strerror(-EKEYREJECTED), key_id_format(key.id, id));
}

static void a_key_id_proves_nothing(void **state) {
    struct secret_key key = new_key();
    struct secret_key impostor = new_key();

    memcpy(impostor.id, key.id, KEY_ID_SIZE);
    trust(&key, "key.pub");
    assert_error(verify(sign(&impostor, data), data), -EBADMSG);

    trust(&impostor, "twin.pub");
    assert_ok(verify(sign(&impostor, data), data));
    assert_ok(verify(sign(&key, data), data));
}

static void unusable_files_in_the_folder_lock_nobody_out(void **state) {
    struct secret_key key = new_key();

    assert_syscall(mkfifo(test_path("pipe.pub"), 0600));
    test_write_text(test_path("notes.pub"), "not a key");
    assert_error(verify(sign(&key, data), data), -EKEYREJECTED);
    assert_contains(cluster_strerror(-EKEYREJECTED), "was skipped");

    trust(&key, "key.pub");
    assert_ok(verify(sign(&key, data), data));
}

static void any_change_to_the_data_is_refused(void **state) {
    struct secret_key key = new_key();
    const char *signature = sign(&key, data);

    trust(&key, "key.pub");
    for (size_t i = 0; i < strlen(data); i++) {
        char *changed = test_format("%s", data);

        changed[i] ^= 1;
        assert_error(verify(signature, changed), -EBADMSG);
        assert_contains(cluster_strerror(-EBADMSG), "the file was changed after it was signed");
    }
}

static void any_change_below_the_untrusted_comment_is_refused(void **state) {
    struct secret_key key = new_key();
    const char *signature = sign(&key, data);

    trust(&key, "key.pub");
    for (size_t i = strcspn(signature, "\n"); i + 1 < strlen(signature); i++) {
        char *changed = test_format("%s", signature);

        changed[i] ^= 1;
        assert_true(verify(changed, data) < 0);
        assert_error(verify(test_format("%.*s", (int)i, signature), data), -EBADMSG);
    }
}

static void changed_line_ends_are_refused_and_named(void **state) {
    struct secret_key key = new_key();

    trust(&key, "key.pub");
    assert_error(verify(sign(&key, data), with_crlf(data)), -EBADMSG);
    assert_contains(cluster_strerror(-EBADMSG), "line ends changed");
    assert_contains(cluster_strerror(-EBADMSG), "back to LF");

    assert_error(verify(sign(&key, with_crlf(data)), data), -EBADMSG);
    assert_contains(cluster_strerror(-EBADMSG), "back to CRLF");
}

static void keys_and_signatures_survive_crlf(void **state) {
    struct secret_key key = new_key();
    struct secret_key loaded;

    trust(&key, "key.pub");
    assert_ok(secret_key_save(&key, test_path("key.key"), NULL));
    rewrite_as_notepad_would(test_path("key.pub"));
    rewrite_as_notepad_would(test_path("key.key"));

    assert_ok(secret_key_load(test_path("key.key"), NULL, &loaded));
    assert_ok(verify(with_crlf(sign(&loaded, data)), data));
}

static void saving_never_replaces_a_key(void **state) {
    struct secret_key key = new_key();

    test_write_text(test_path("key.key"), "precious");
    assert_error(secret_key_save(&key, test_path("key.key"), NULL), -EEXIST);
    assert_string_equal(test_read_file(test_path("key.key"), NULL), "precious");
    assert_string_equal(test_run(ARGV("ls", "-A", test_folder())).out, "key.key\n");
}

static void one_half_of_a_pair_does_not_pass_for_the_other(void **state) {
    struct secret_key key = new_key();
    struct public_key public;

    trust(&key, "key.pub");
    assert_ok(secret_key_save(&key, test_path("key.key"), NULL));
    assert_error(public_key_load(test_path("key.key"), &public), -EBADMSG);
    assert_error(secret_key_load(test_path("key.pub"), NULL, &key), -EBADMSG);
    assert_contains(cluster_strerror(-EBADMSG), "use the .key");
}

static void a_damaged_secret_key_is_not_used(void **state) {
    struct secret_key key = new_key();

    key.bytes[5] ^= 1;
    assert_ok(secret_key_save(&key, test_path("key.key"), NULL));
    assert_error(secret_key_load(test_path("key.key"), NULL, &key), -EBADMSG);
}

static int give_password(const char *path, char password[KEY_PASSWORD_SIZE]) {
    snprintf(password, KEY_PASSWORD_SIZE, "guess");
    return 0;
}

/* Its costs are bytes 38 to 53. With all zero, scrypt is quick. */
static char *write_encrypted_key(uint8_t cost) {
    uint8_t file[158] = "EdScB2";
    char text[ARMOR_SIZE(file)];

    memset(file + 38, cost, 16);
    test_write_text(test_path("key.key"), ARMOR_ENCODE(file, text));
    return test_path("key.key");
}

static void an_encrypted_key_needs_its_password_and_a_sane_cost(void **state) {
    struct secret_key key;

    assert_error(secret_key_load(write_encrypted_key(0), NULL, &key), -ENOKEY);
    assert_error(secret_key_load(write_encrypted_key(0), give_password, &key), -EKEYREJECTED);
    assert_contains(cluster_strerror(-EKEYREJECTED), "wrong password");
    assert_error(secret_key_load(write_encrypted_key(0xff), give_password, &key), -EBADMSG);
}

static void a_comment_cannot_add_lines(void **state) {
    struct secret_key key = new_key();
    char *text;

    assert_error(signature_create(&key, "", 0, "one\ntwo", &text), -EINVAL);
    assert_error(signature_create(&key, "", 0, test_format("%09000d", 0), &text), -EINVAL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(adding_and_removing_a_key_takes_effect_at_once),
        TEST(a_key_id_proves_nothing),
        TEST(unusable_files_in_the_folder_lock_nobody_out),
        TEST(any_change_to_the_data_is_refused),
        TEST(any_change_below_the_untrusted_comment_is_refused),
        TEST(changed_line_ends_are_refused_and_named),
        TEST(keys_and_signatures_survive_crlf),
        TEST(saving_never_replaces_a_key),
        TEST(one_half_of_a_pair_does_not_pass_for_the_other),
        TEST(a_damaged_secret_key_is_not_used),
        TEST(an_encrypted_key_needs_its_password_and_a_sane_cost),
        TEST(a_comment_cannot_add_lines),
    };

    return RUN_TESTS(tests);
}
