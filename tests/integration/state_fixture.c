#include "integration/state_fixture.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "manifest/signature.h"
#include "state/revision.h"

static struct secret_key key;

void state_prepare(void) {
    assert_ok(sodium_init());
    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", test_path("run"), 1));
    assert_syscall(mkdir(DEPLOY, 0755));
    assert_syscall(mkdir(test_path("trust"), 0755));
    assert_ok(secret_key_generate(&key));
    assert_ok(secret_key_save(&key, test_path("trust/test.key"), NULL));

    struct public_key public = secret_key_public(&key);
    assert_ok(public_key_save(&public, test_path("trust/test.pub")));
}

char *deploy(const char *name, const char *format, ...) {
    char *path = test_format("%s/%s", DEPLOY, name);
    char *body, *signature;
    va_list arguments;

    va_start(arguments, format);
    int size = vasprintf(&body, format, arguments);
    va_end(arguments);
    assert_true(size >= 0);
    test_defer(free, body);

    const char *text = test_format("version: 1\n%s\n", body);
    assert_ok(signature_create(&key, text, strlen(text), name, &signature));
    test_defer(free, signature);
    test_write_text(path, text);
    test_write_text(test_format("%s.minisig", path), signature);
    return path;
}

char *deploy_sleeper(const char *name, int serial) {
    return deploy(test_format("%s.yaml", name), "name: %s\nserial: %d\nmembers: {w: " SLEEPER "}",
                  name, serial);
}

void deploy_script(const char *name, const char *greeting) {
    char *path = test_format("%s/%s", DEPLOY, name);

    test_write_text(path, test_format("#!/bin/sh\necho \"%s\"\nexec sleep 600\n", greeting));
    assert_syscall(chmod(path, 0700));
}

void undeploy(const char *name) {
    assert_syscall(unlink(test_format("%s/%s", DEPLOY, name)));
}

struct child *state_daemon_start(void) {
    return daemon_start(&(struct daemon_options){.arguments = ARGV("--state-dir", STATE)});
}

char *state_daemon_refuses(void) {
    struct daemon_options options = {.arguments = ARGV("--state-dir", STATE)};

    return assert_status(child_wait(daemon_launch(&options)), 1).err;
}

json_t *state_json(void) {
    return parse_json(test_read_file(test_path("state/state.json"), NULL));
}

json_t *applied_entry(const char *kind, const char *name) {
    return json_object_get(field(field(state_json(), "applied"), kind), name);
}

long long assert_state_is_whole(void) {
    CLEANUP(revision_deinit) struct revision revision = {0};
    CLEANUP(store_deinit) struct store store = {0};

    assert_ok(store_init(&store, STATE));
    assert_ok(store_read(&store));
    assert_ok(
        revision_load(&revision, store.catalog, test_path("trust"), state_applied(store.state)));
    assert_ok(revision_verify_programs(&revision, store.catalog));
    return (long long)revision_number(state_applied(store.state));
}

static size_t find_paths(const char *pattern, char **ret_first) {
    glob_t found;

    if (glob(test_path(pattern), 0, NULL, &found) != 0)
        return 0;

    size_t count = found.gl_pathc;
    *ret_first = test_format("%s", found.gl_pathv[0]);
    globfree(&found);
    return count;
}

size_t count_paths(const char *pattern) {
    return find_paths(pattern, &(char *){NULL});
}

char *catalog_file(const char *name) {
    char *path = NULL;

    assert_int_equal(find_paths(test_format("state/catalog/*/%s", name), &path), 1);
    return path;
}

static json_t *the_one(const json_t *array, const char *by, const char *name) {
    json_t *found = select_where(array, by, name);

    assert_int_equal(json_array_size(found), 1);
    return json_array_get(found, 0);
}

json_t *planned(const json_t *report, const char *cluster) {
    return the_one(field(report, "clusters"), "name", cluster);
}

const char *planned_for(const json_t *report, const char *cluster, const char *role) {
    return text_at(the_one(field(planned(report, cluster), "members"), "role", role), "change");
}

const char *outcome_of(const json_t *report, const char *cluster) {
    return text_at(planned(field(report, "daemon"), cluster), "outcome");
}

void remove_tree(const char *path) {
    assert_status(test_run(ARGV("rm", "-rf", path)), 0);
}

void copy_tree(const char *from, const char *to) {
    assert_status(test_run(ARGV("cp", "-R", from, to)), 0);
}
