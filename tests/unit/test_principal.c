/* Which systemd unit a process is in, from the text of /proc/PID/cgroup. */
#include "api/principal.h"
#include "support/test.h"

#define USER_MANAGER "0::/user.slice/user-1000.slice/user@1000.service"

static bool matches(const char *cgroups, uid_t trusted_uid) {
    return principal_unit_matches(cgroups, "viewer.service", trusted_uid);
}

static void the_unit_is_the_first_group_below_the_slices(void **state) {
    assert_true(matches("0::/system.slice/viewer.service\n", 0));
    assert_true(matches("0::/a.slice/a-b.slice/viewer.service/worker\n", 0));
    assert_false(matches("0::/system.slice/other.service/viewer.service\n", 0));
    assert_false(matches("0::/system.slice/viewer.service.x\n", 0));
    assert_false(matches("0::/system.slice\n", 0));
    assert_false(matches("0::/\n", 0));
    assert_false(matches("", 0));
}

static void a_user_unit_counts_only_for_the_daemons_own_user(void **state) {
    assert_true(matches(USER_MANAGER "/app.slice/viewer.service\n", 1000));
    assert_false(matches(USER_MANAGER "/app.slice/viewer.service\n", 0));
    assert_false(matches(USER_MANAGER "/app.slice/viewer.service\n", 100));
    assert_false(matches(USER_MANAGER "/app.slice/other.service/viewer.service\n", 1000));
    assert_false(matches(USER_MANAGER "\n", 1000));
}

static void only_the_hierarchy_that_systemd_manages_counts(void **state) {
    assert_true(matches("3:cpu:/\n1:name=systemd:/viewer.service\n0::/\n", 0));
    assert_false(matches("1:name=systemd:/other.service\n0::/viewer.service\n", 0));
    assert_false(matches("3:cpu:/viewer.service\n0::/other.service\n", 0));
    assert_false(matches("3:cpu:/x:name=systemd:/viewer.service\n0::/other.service\n", 0));
}

static void a_process_outside_our_cgroup_namespace_is_in_no_unit(void **state) {
    assert_false(matches("0::/../viewer.service\n", 0));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_unit_is_the_first_group_below_the_slices),
        TEST(a_user_unit_counts_only_for_the_daemons_own_user),
        TEST(only_the_hierarchy_that_systemd_manages_counts),
        TEST(a_process_outside_our_cgroup_namespace_is_in_no_unit),
    };

    return RUN_TESTS(tests);
}
