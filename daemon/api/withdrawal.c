/* Putting new policies in force, and ending what was there only by the old ones. */
#include "api/authority.h"
#include "api/session.h"

#define WITHDRAWN "the policy that allowed it was withdrawn"

static void review_orders(struct api *api) {
    struct order *order;
    struct list due;

    /* Answering one may end or begin others. */
    list_move_all(&due, &api->permitted_orders);
    while ((order = list_first(&due, struct order, permit))) {
        list_remove(&order->permit);
        list_append(&api->permitted_orders, &order->permit);
        order_review(order);
    }
}

/* Its supplementary groups came with its connection, so those of an adopted one are not known. */
static bool may_call(const struct api *api, const struct member *visitor) {
    struct caller caller = {0};
    struct session *session;

    list_for_each (session, &api->sessions, node)
        if (session->caller.member == visitor)
            caller = session->caller;
    caller.identity = visitor->identity;
    return authority_allows(api->authority, &caller, visitor->cluster->name) & POLICY_CALL;
}

/* A call that no member sponsors and no operator makes is a policy's. */
static struct member *find_unwelcome(const struct api *api, const struct cluster *cluster) {
    struct member *member;

    list_for_each (member, &cluster->members, node)
        if (!member->seat && !member->sponsor && member->state != MEMBER_DEPARTED &&
            !uid_is_operator(member->identity.uid) && !may_call(api, member))
            return member;
    return NULL;
}

static void review_visits(const struct api *api) {
    struct cluster *cluster;

    list_for_each (cluster, &api->registry->clusters, node)
        for (struct member *visitor; (visitor = find_unwelcome(api, cluster));)
            member_depart(visitor, DEPARTURE_REVOKED, WITHDRAWN);
}

/* Whoever has become a stranger keeps no connection that a stranger could not have. */
static void review_connection(struct session *session) {
    if (session->state == SESSION_NEW &&
        (session->charge.entitled || session->order.standing.by_policy) &&
        !standing_is_known(caller_assess(&session->caller, session->api->registry, NULL)))
        session_end(session, 0,
                    error_set(-EACCES, "permission denied: " WITHDRAWN "; ask an operator"));
}

void authority_commit(struct api *api, struct authority *authority) {
    struct session *session;

    authority_free(api->authority);
    api->authority = authority;

    review_orders(api);
    review_visits(api);
    list_for_each_safe (session, &api->sessions, node)
        review_connection(session);
}
