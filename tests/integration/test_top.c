/* clusterctl top, into a pipe and on a terminal. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "support/membership.h"
#include "support/schema.h"

#define GIVEN_BACK "\033[?25h\033[?1049l"

struct terminal {
    int master;
    int slave;
    const char *program;
    const char *no_color;
    struct child *top;
    char shown[256 * 1024];
    size_t size;
};

static void terminal_close(void *argument) {
    struct terminal *terminal = argument;

    close(terminal->master);
    close(terminal->slave);
}

/* The interval is so long that only a resize draws it again. */
static int run_top(void *argument) {
    const struct terminal *terminal = argument;

    /* The leader of a process group can't start a session, so it steps out of its own first. */
    assert_syscall(setpgid(0, getpgid(getppid())));
    assert_syscall(setsid());
    assert_syscall(ioctl(terminal->slave, TIOCSCTTY, 0));
    assert_syscall(dup2(terminal->slave, STDIN_FILENO));
    assert_syscall(dup2(terminal->slave, STDOUT_FILENO));
    setenv("TERM", "xterm", 1);
    setenv("NO_COLOR", terminal->no_color, 1);
    return execv(terminal->program, ARGV(terminal->program, "top", "--interval=1h"));
}

static void resize(struct terminal *terminal, unsigned short rows, unsigned short columns) {
    terminal->size = 0;
    terminal->shown[0] = '\0';
    assert_syscall(ioctl(terminal->master, TIOCSWINSZ, &(struct winsize){rows, columns}));
}

static bool shows(struct terminal *terminal, const char *part) {
    ssize_t size = read(terminal->master, terminal->shown + terminal->size,
                        sizeof(terminal->shown) - terminal->size - 1);

    terminal->size += size > 0 ? (size_t)size : 0;
    terminal->shown[terminal->size] = '\0';
    return strstr(terminal->shown, part);
}

static bool echoes(const struct terminal *terminal) {
    struct termios modes;

    assert_syscall(tcgetattr(terminal->slave, &modes));
    return (modes.c_lflag & (ECHO | ICANON)) == (ECHO | ICANON);
}

static struct terminal *top_on_a_terminal(const char *no_color) {
    struct terminal *terminal = test_alloc(sizeof(*terminal));

    terminal->master = assert_syscall(posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
    assert_syscall(unlockpt(terminal->master));
    terminal->slave =
        assert_syscall(open(ptsname(terminal->master), O_RDWR | O_NOCTTY | O_CLOEXEC));
    test_defer(terminal_close, terminal);
    resize(terminal, 24, 100);

    terminal->program = test_program("clusterctl");
    terminal->no_color = no_color;
    terminal->top = child_fork(run_top, terminal);
    wait_until(shows(terminal, "\033[J"));
    assert_false(echoes(terminal));
    return terminal;
}

static void assert_ends(struct terminal *terminal, int status) {
    assert_status(child_wait(terminal->top), status);
    wait_until(shows(terminal, GIVEN_BACK));
    assert_true(echoes(terminal));
}

static void create_idle(void) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {idle: {exec: [sleep, '600'], instances: 4}}");
}

static void the_live_view_follows_the_size_of_its_terminal(void **state) {
    create_idle();
    struct terminal *terminal = top_on_a_terminal("");

    assert_contains(terminal->shown, "idle/3");
    assert_contains(terminal->shown, "PID");
    assert_contains(terminal->shown, "\033[32m");

    resize(terminal, 5, 50);
    wait_until(shows(terminal, "and 2 more"));
    assert_null(strstr(terminal->shown, "PID"));
    assert_contains(terminal->shown, "CALLS/S");

    resize(terminal, 1, 1);
    wait_until(shows(terminal, "\033[1H\033[K4"));
    assert_int_equal(write(terminal->master, "q", 1), 1);
    assert_ends(terminal, 0);
}

static void the_terminal_is_given_back_however_it_ends(void **state) {
    create_idle();

    struct terminal *terminal = top_on_a_terminal("1");
    assert_null(strstr(terminal->shown, "\033[32m"));
    assert_null(strstr(terminal->shown, "\033[1m"));
    assert_int_equal(write(terminal->master, "\003", 1), 1);
    assert_ends(terminal, 0);

    terminal = top_on_a_terminal("");
    child_signal(terminal->top, SIGTERM);
    assert_ends(terminal, 128 + SIGTERM);
}

static double rate(const json_t *sample, const char *role, const char *direction, const char *key) {
    json_t *member = json_array_get(select_where(field(sample, "members"), "role", role), 0);

    return json_number_value(field(field(member, direction), key));
}

static void into_a_pipe_it_prints_one_measurement(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {host: {exec: [%s, --size, '1000']}, plugin: {exec: [%s]}}\n"
                 "channels: [{host: host, guest: plugin}]",
                 test_program("echo-host"), test_program("echo-plugin"));
    cluster_form("name: other\nmembers: {idle: {exec: [sleep, '600']}}");

    json_t *sample;
    wait_until((sample = ctl_json("top", "--interval=50ms"),
                rate(sample, "host", "sent", "calls_per_second") > 400));

    double calls = rate(sample, "host", "sent", "calls_per_second");
    assert_true(rate(sample, "plugin", "received", "calls_per_second") == calls);
    assert_in_range(rate(sample, "host", "sent", "bytes_per_second") / calls, 900, 1100);
    assert_true(rate(sample, "idle", "sent", "calls_per_second") == 0);
    assert_true(number_at(sample, "interval_ns") >= 50 * (long long)CLUSTER_MSEC);

    char *text = assert_status(ctl("top", "--interval=10ms", "other"), 0).out;
    assert_contains(text, "\nother    idle  running");
    assert_null(strstr(text, "plugin"));
    assert_null(strchr(text, '\033'));
    assert_contains(ctl_fails("top", "absent"), "there is no cluster named \"absent\"");
    assert_status(ctl("top", "--interval=0s"), 2);

    ctl_json("revoke", "m");
    json_auto_t *samples = json_pack("[O]", sample);
    assert_all_match_schema(samples, "reports", "top");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_live_view_follows_the_size_of_its_terminal),
        TEST(the_terminal_is_given_back_however_it_ends),
        TEST(into_a_pipe_it_prints_one_measurement),
    };

    return RUN_TESTS(tests);
}
