#include "registry/account.h"

#include <grp.h>
#include <pwd.h>
#include <string.h>

#include "base/error.h"

static int find_groups(struct account *account) {
    int count = 0;

    getgrouplist(account->name, account->gid, NULL, &count);
    account->groups = calloc((size_t)count + 1, sizeof(gid_t));
    if (!account->groups)
        return error_no_memory();
    if (getgrouplist(account->name, account->gid, account->groups, &count) < 0)
        return error_set(-EAGAIN, "the groups of %s changed while they were read; try again",
                         account->name);

    account->n_groups = (size_t)count;
    return 0;
}

int account_find(const char *user, struct account *account) {
    char *end;
    unsigned long long number = strtoull(user, &end, 10);
    bool numeric = user[0] >= '0' && user[0] <= '9' && *end == '\0' && number < UINT32_MAX;

    errno = 0;
    const struct passwd *entry = numeric ? getpwuid((uid_t)number) : getpwnam(user);
    if (!entry && error_is_shortage(-errno))
        return error_errno("cannot look up the user %s", user);
    if (!entry && !numeric)
        return error_set(-ESRCH, "there is no user named \"%s\"; add that user, or name another",
                         user);
    if (!entry) {
        *account = (struct account){.uid = (uid_t)number, .gid = (gid_t)number};
        return 0;
    }

    *account = (struct account){
        .uid = entry->pw_uid,
        .gid = entry->pw_gid,
        .name = strdup(entry->pw_name),
        .home = strdup(entry->pw_dir),
    };
    return account->name && account->home ? find_groups(account) : error_no_memory();
}

void account_deinit(struct account *account) {
    free(TAKE(account->groups));
    free(TAKE(account->name));
    free(TAKE(account->home));
}

int account_find_principal(const struct manifest_member *spec, uid_t *uid) {
    CLEANUP(account_deinit) struct account account = {0};

    if (spec->exec || !spec->principal.user)
        return 0;

    int r = account_find(spec->principal.user, &account);
    if (r < 0)
        return error_set(r, "the principal of %s: %s", spec->role, cluster_strerror(r));
    *uid = account.uid;
    return 0;
}
