/* join: takes a role, and then becomes the program that is to play it. */
#include <fcntl.h>
#include <paths.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/patience.h"
#include "manifest/units.h"
#include "password.h"
#include "progress.h"
#include "remote.h"

static bool is_executable(const char *path) {
    struct stat status;

    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

/* Joining can open a boot gate, so a slip of the keyboard has to be caught before that. */
static int check_program(const char *name) {
    const char *rest = getenv("PATH");
    char path[PATH_MAX];

    if (strchr(name, '/'))
        return is_executable(name)
                   ? 0
                   : error_set(-ENOENT, "%s is not an executable file; check the path", name);

    for (rest = rest ? rest : _PATH_DEFPATH; rest; rest = strchr(rest, ':')) {
        rest += *rest == ':';

        int length = (int)strcspn(rest, ":");
        snprintf(path, sizeof(path), "%.*s%s%s", length, rest, length > 0 ? "/" : "", name);
        if (is_executable(path))
            return 0;
    }
    return error_set(-ENOENT, "can't find %s in PATH; install it, or give its path", name);
}

static int read_wait(const struct invocation *invocation, uint64_t *ret) {
    const char *timeout = invocation_option(invocation, "timeout");
    bool waits = invocation_option(invocation, "wait") != NULL;

    *ret = waits ? CLUSTER_FOREVER : 0;
    if (timeout && !waits)
        return usage_error(invocation->command, "--timeout needs --wait");
    if (timeout && duration_parse(timeout, ret) < 0)
        return usage_error(invocation->command, "--timeout: %s", cluster_strerror(-EINVAL));
    return 0;
}

static int take_role(const struct invocation *invocation, const struct control_join *join,
                     uint64_t wait_ns) {
    const char *key_path = invocation_option(invocation, "key");
    CLEANUP(secret_key_wipe) struct secret_key key = {0};

    int r = key_path ? secret_key_load(key_path, password_ask, &key) : 0;
    if (r < 0)
        return r;

    progress_begin(NULL, "Waiting for clusterd");
    int socket = control_join_patiently(NULL, join, key_path ? key.bytes : NULL, CONTROL_TIMEOUT_NS,
                                        wait_ns);
    progress_end();
    return socket;
}

static int run_join(const struct invocation *invocation) {
    struct control_join join = {.kind = CONTROL_JOIN_PROGRAM};
    char value[CONTROL_SOCKET_VALUE_SIZE];
    uint64_t wait_ns;

    int r = remote_generation(invocation, &join.generation);
    if (r == 0)
        r = read_wait(invocation, &wait_ns);
    if (r == 0)
        r = control_set_name(join.cluster, invocation->arguments[0], "cluster");
    if (r == 0)
        r = control_set_name(join.role, invocation->arguments[1], "role");
    if (r == 0)
        r = check_program(invocation->program[0]);
    if (r != 0)
        return r;

    CLEANUP(fd_close) int socket = take_role(invocation, &join, wait_ns);
    r = socket < 0 ? socket : control_describe_socket(socket, socket, value);
    if (r < 0)
        return r;

    if (fcntl(socket, F_SETFD, 0) == 0 && setenv(CONTROL_SOCKET_VARIABLE, value, 1) == 0 &&
        setenv("CLUSTER_NAME", join.cluster, 1) == 0 && setenv("CLUSTER_ROLE", join.role, 1) == 0)
        execvp(invocation->program[0], invocation->program);
    return error_errno("can't execute %s", invocation->program[0]);
}

const struct command command_join = {
    .name = "join",
    .arguments = "CLUSTER ROLE",
    .summary = "Run a program as a member",
    .description =
        "Joins in a role whose `principal` this process matches, and executes COMMAND as\n"
        "that member. A `sha256` principal is checked when COMMAND attaches.\n",
    .examples = "clusterctl join imaging viewer -- ./viewer\n"
                "clusterctl join imaging signer --key signer.key -- ./signer\n",
    .options = {{"key", "KEY", "The secret key, for a role whose principal is a key"},
                {"wait", NULL, "If clusterd is not running, wait until it is"},
                {"timeout", "DURATION", "Wait no longer than this, such as 30s"},
                GENERATION_OPTION},
    .min_arguments = 2,
    .max_arguments = 2,
    .takes_program = true,
    .run = run_join,
};
