/*
 * Files as editors and other systems save them, through the real programs: check, sign, create,
 * plan and apply. Each form must mean what the clean file means.
 */
#include <iconv.h>
#include <string.h>

#include "base/macros.h"
#include "integration/state_fixture.h"
#include "manifest/signature.h"

#define GREETING "Zoë 世界 🦀 no 010"

struct pair {
    const char *manifest;
    const char *policy;
};

static const struct pair block = {
    "version: 1\nname: m\nquiesce_timeout: 1500ms\nmembers:\n  a:\n    exec:\n    - sh\n    - -c\n"
    "    - echo \"$A $B $C\"; exec sleep 600\n    env:\n      A: Zoë 世界 🦀\n      B: 'no'\n"
    "      C: '010'\n    ready_timeout: 90s\n",
    "version: 1\nname: p\napplies_to:\n- m\nrules:\n- users:\n  - '0'\n  allow:\n  - read\n",
};

static const struct pair flow = {
    "--- # Größe\n{version: 1, name: m, quiesce_timeout: 1.5s, # a comment\n members: {a: {\n"
    "  exec: [sh, -c, 'echo \"$A $B $C\"; exec sleep 600'], ready_timeout: 1m30s,\n"
    "  env: {A: Zoë 世界 🦀, B: no, C: 010}}}}",
    "# Größe\n---\n{version: 1, name: p, applies_to: [m],\n rules: [{users: [0], allow: [read]}]}",
};

static const struct pair json = {
    "{\n\t\"version\": 1, \"name\": \"m\", \"quiesce_timeout\": \"1500 ms\",\n\t\"members\": "
    "{\"a\": {"
    "\"exec\": [\"sh\", \"-c\", \"echo \\\"$A $B $C\\\"; exec sleep 600\"],\n\t\"ready_timeout\": "
    "\"90s\","
    "\"env\": {\"A\": \"Zo\\u00eb 世界 \\ud83e\\udd80\", \"B\": \"no\", \"C\": \"010\"}}}}\n",
    "{\"version\":1,\"name\":\"p\",\"applies_to\":[\"m\"],\"rules\":[{\"users\":[0],\"allow\":["
    "\"read\"]}]}",
};

static const struct pair templates = {
    "x-env: &env {A: Zoë 世界 🦀, B: no, C: 010}\nx-base: &base\n  ready_timeout: 1s\n"
    "  exec: [sh, -c, 'echo \"$A $B $C\"; exec sleep 600']\nversion: 1\nname: m\n"
    "quiesce_timeout: 1s 500ms\nmembers:\n  a: {<<: *base, env: *env, ready_timeout: 1.5m}\n",
    "x-readers: &readers {allow: [read]}\nversion: 1\nname: p\napplies_to: [m]\nrules:\n"
    "- <<: *readers\n  users: [0]\n",
};

struct form {
    const struct pair *pair;
    const char *suffix;
    const char *encoding;
    bool has_mark;
    bool has_crlf;
};

static const struct form clean = {&block, "yaml", "UTF-8"};

static const struct form forms[] = {
    {&block, "YML", "UTF-8", .has_mark = true, .has_crlf = true},
    {&flow, "yaml", "UTF-16LE", .has_mark = true, .has_crlf = true},
    {&json, "json", "UTF-8"},
    {&templates, "yml", "UTF-16BE"},
};

static void save(const char *path, const char *text, const struct form *form) {
    char *edited = test_alloc(2 * strlen(text) + 4);
    char *end = stpcpy(edited, form->has_mark ? "\xef\xbb\xbf" : "");

    for (; *text; *end++ = *text++)
        if (*text == '\n' && form->has_crlf)
            *end++ = '\r';

    iconv_t converter = iconv_open(form->encoding, "UTF-8");
    char encoded[2048];
    char *out = encoded;
    size_t in_left = strlen(edited);
    size_t out_left = sizeof(encoded);

    assert_int_equal(iconv(converter, &edited, &in_left, &out, &out_left), 0);
    iconv_close(converter);
    test_write_file(path, encoded, sizeof(encoded) - out_left);
}

static void save_again(const char *path, const struct form *form) {
    save(path, test_read_file(path, NULL), form);
}

/* As `clusterctl sign` does, without the price of a process. */
static void sign(const char *path) {
    CLEANUP(freep) char *signature = NULL;
    struct secret_key key;
    size_t size;
    const char *bytes = test_read_file(path, &size);

    assert_ok(secret_key_load(test_path("trust/test.key"), NULL, &key));
    assert_ok(signature_create(&key, bytes, size, "test", &signature));
    test_write_text(test_format("%s.minisig", path), signature);
}

/* Replaces all that there is to apply, and gives the two paths. */
static struct pair deploy_form(const struct form *form) {
    struct pair paths = {test_format("%s/m.%s", DEPLOY, form->suffix),
                         test_format("%s/p.%s", DEPLOY, form->suffix)};

    remove_tree(DEPLOY);
    save(paths.manifest, form->pair->manifest, form);
    save(paths.policy, form->pair->policy, form);
    sign(paths.manifest);
    sign(paths.policy);
    return paths;
}

static void check_prints_the_same_for_every_form(void **state) {
    state_prepare();
    struct pair paths = deploy_form(&clean);
    json_t *manifest = ctl_json("check", paths.manifest);
    json_t *policy = ctl_json("check", paths.policy);

    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        paths = deploy_form(&forms[i]);
        assert_true(json_equal(ctl_json("check", paths.manifest), manifest));
        assert_true(json_equal(ctl_json("check", paths.policy), policy));
    }
}

static void a_member_gets_the_same_text_from_every_form(void **state) {
    state_prepare();
    daemon_start(NULL);

    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        ctl_json("create", "--wait", deploy_form(&forms[i]).manifest);
        daemon_await_output(GREETING "\n", i + 1);
        ctl_json("revoke", "m");
    }
}

static void saving_in_another_form_restarts_nothing(void **state) {
    state_prepare();
    deploy_form(&clean);
    apply();
    state_daemon_start();
    await_state("m", "active");
    pid_t pid = member_pid("m", "a");

    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        deploy_form(&forms[i]);
        assert_string_equal(planned_for(plan(), "m", "a"), "none");
        apply();
        assert_non_null(applied_entry("policies", "p"));
        assert_int_equal(assert_state_is_whole(), i + 2);
    }
    assert_int_equal(member_pid("m", "a"), pid);
}

static void assert_refused_everywhere(const char *path, const char *message) {
    assert_contains(ctl_fails("create", path), message);
    assert_contains(ctl_fails("plan", STATE_DIR, DEPLOY), message);
    assert_contains(apply_fails(), message);
}

static void every_command_gives_the_place_and_the_cause(void **state) {
    static const char *const mistakes[][2] = {
        {"name: m\r\nname: n", "m.yaml:3:1: duplicate key 'name'"},
        {"members:\n\ta: {}", "m.yaml:3:1: a tab"},
        {"quiesce_timeout: 100", "m.yaml:2:18: quiesce_timeout: '100' has no unit"},
        {"# caf\xe9", "m.yaml:2:6: byte 0xe9 is not valid UTF-8"},
    };

    state_prepare();
    daemon_start(NULL);
    for (size_t i = 0; i < ARRAY_SIZE(mistakes); i++) {
        const char *path = deploy("m.yaml", "%s", mistakes[i][0]);

        assert_contains(ctl_fails("check", path), mistakes[i][1]);
        assert_refused_everywhere(path, mistakes[i][1]);
    }

    /* A policy that is not even YAML can't be known for one, and still gets the same answer. */
    undeploy("m.yaml");
    deploy("p.yaml", "name: p\napplies_to: daemon\nrules: []\nrules: []");
    assert_contains(apply_fails(), "p.yaml:5:1: duplicate key 'rules'");
}

static void keys_and_signatures_may_come_back_from_windows(void **state) {
    const struct form notepad = {.encoding = "UTF-8", .has_mark = true, .has_crlf = true};
    const struct form powershell = {.encoding = "UTF-16LE", .has_mark = true, .has_crlf = true};

    state_prepare();
    const char *path = deploy_form(&clean).manifest;
    const char *signature = test_format("%s.minisig", path);

    save_again(test_path("trust/test.key"), &notepad);
    save_again(test_path("trust/test.pub"), &notepad);
    manifest_sign(path);
    save_again(signature, &notepad);
    apply();
    daemon_start(NULL);
    ctl_json("create", path);

    save_again(signature, &powershell);
    assert_contains(apply_fails(), "UTF-16");
    save_again(test_path("trust/test.key"), &powershell);
    assert_contains(ctl_fails("sign", "--key", test_path("trust/test.key"), path), "UTF-16");
}

static void a_signature_that_an_editor_broke_says_so(void **state) {
    state_prepare();
    daemon_start(NULL);
    const char *path = deploy_form(&clean).manifest;

    save(path, block.manifest, &(struct form){.encoding = "UTF-8", .has_crlf = true});
    assert_refused_everywhere(path, "only because its line ends changed");
    save(path, block.manifest,
         &(struct form){.encoding = "UTF-8", .has_mark = true, .has_crlf = true});
    assert_contains(ctl_fails("create", path), "a byte-order mark was added");
    save(path, flow.manifest, &(struct form){.encoding = "UTF-8", .has_mark = true});
    assert_contains(ctl_fails("create", path), "the file was changed");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(check_prints_the_same_for_every_form),
        TEST(a_member_gets_the_same_text_from_every_form),
        TEST(saving_in_another_form_restarts_nothing),
        TEST(every_command_gives_the_place_and_the_cause),
        TEST(keys_and_signatures_may_come_back_from_windows),
        TEST(a_signature_that_an_editor_broke_says_so),
    };

    return RUN_TESTS(tests);
}
