#include "api/quota.h"

#include <sys/resource.h>

#include "api/caller.h"
#include "base/clock.h"
#include "base/error.h"

static void user_free(struct user *user) {
    user->quota->n_users--;
    list_remove(&user->node);
    budget_deinit(&user->futile);
    free(user);
}

/* Forgets, along the way, users about whom there is nothing to remember. */
static struct user *find_user(struct quota *quota, uid_t uid, uint64_t now) {
    struct user *user;

    list_for_each_safe (user, &quota->users, node) {
        if (user->uid == uid)
            return user;
        if (user->n_sessions == 0 && budget_used(&user->futile, now) == 0 && user->rested_ns <= now)
            user_free(user);
    }
    return NULL;
}

static struct user *add_user(struct quota *quota, uid_t uid, bool entitled) {
    if (quota->n_users >= QUOTA_USERS && !entitled && !uid_is_operator(uid))
        return NULL;

    CLEANUP(freep) struct user *user = calloc(1, sizeof(*user));
    if (!user || budget_init(&user->futile, QUOTA_FUTILE, QUOTA_FUTILE_WINDOW_NS) < 0)
        return NULL;

    user->quota = quota;
    user->uid = uid;
    list_append(&quota->users, &user->node);
    quota->n_users++;
    return TAKE(user);
}

/* A connection costs two descriptors, so each pool gets a quarter of ours at most. */
static size_t limit_for_all(void) {
    struct rlimit files = {0};

    getrlimit(RLIMIT_NOFILE, &files);
    return min_u64(QUOTA_ALL_CONNECTIONS, files.rlim_cur / 8);
}

static int check(const struct user *user, bool entitled, uint64_t now) {
    bool is_operator = uid_is_operator(user->uid);
    size_t all = limit_for_all();
    size_t own =
        is_operator ? QUOTA_OPERATOR_CONNECTIONS : min_u64(QUOTA_USER_CONNECTIONS, all / 2);

    if (user->n_connections >= own)
        return error_set(-EDQUOT,
                         "uid %u has %zu connections to clusterd, which is the limit; close some",
                         user->uid, own);
    if (is_operator)
        return 0;
    if (user->quota->n_connections[entitled] >= all)
        return error_set(-EDQUOT, "clusterd has too many connections; try again later");
    if (!entitled && budget_used(&user->futile, now) >= QUOTA_FUTILE)
        return error_set(-EDQUOT, "uid %u was refused too often; try again in ten seconds",
                         user->uid);
    return 0;
}

int quota_charge(struct quota *quota, uid_t uid, bool entitled, struct charge *ret,
                 bool *ret_repeated) {
    uint64_t now = clock_now_ns();

    struct user *user = find_user(quota, uid, now);
    if (!user)
        user = add_user(quota, uid, entitled);
    *ret_repeated = !user || user->refused;
    if (!user)
        return error_set(-EDQUOT, "clusterd has no room for another user; try again later");

    int r = check(user, entitled, now);
    user->refused = r < 0;
    if (r < 0)
        return r;

    user->n_sessions++;
    *ret = (struct charge){.user = user, .entitled = entitled};
    charge_set_counted(ret, true);
    return 0;
}

void charge_set_counted(struct charge *charge, bool counted) {
    struct user *user = charge->user;

    if (!user || charge->counted == counted)
        return;

    charge->counted = counted;
    user->n_connections += counted ? 1 : (size_t)-1;
    if (!uid_is_operator(user->uid))
        user->quota->n_connections[charge->entitled] += counted ? 1 : (size_t)-1;
}

int charge_request(struct charge *charge, bool from_member) {
    const uint64_t cost_ns = CLUSTER_SEC / QUOTA_REQUESTS_PER_SEC;
    struct user *user = from_member ? NULL : charge->user;
    uint64_t *rested_ns = user ? &user->rested_ns : &charge->rested_ns;
    uint64_t now = clock_now_ns();
    uint64_t then = max_u64(*rested_ns, now) + cost_ns;

    if (user && uid_is_operator(user->uid))
        return 0;
    if (then - now > QUOTA_REQUEST_BURST * cost_ns)
        return error_set(-EDQUOT,
                         "too many requests: the limit is %d a second, after a burst of %d; ask "
                         "less often",
                         QUOTA_REQUESTS_PER_SEC, QUOTA_REQUEST_BURST);

    *rested_ns = then;
    return 0;
}

void charge_refund(struct charge *charge, bool futile) {
    charge_set_counted(charge, false);

    struct user *user = TAKE(charge->user);
    if (!user)
        return;

    user->n_sessions--;
    if (futile && !charge->entitled)
        budget_charge(&user->futile, clock_now_ns());
}

void quota_init(struct quota *quota) {
    *quota = (struct quota){0};
    list_init(&quota->users);
}

void quota_deinit(struct quota *quota) {
    struct user *user;

    list_for_each_safe (user, &quota->users, node)
        user_free(user);
}
