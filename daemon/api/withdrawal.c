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

/* A call that no member sponsors and no operator makes is a policy's. */
static void review_visit(const struct session *session) {
    const struct caller *caller = &session->caller;
    struct member *visitor = caller->member;

    if (!visitor->seat && !visitor->sponsor && !uid_is_operator(caller->identity.uid) &&
        !(authority_allows(session->api->authority, caller, visitor->cluster->name) & POLICY_CALL))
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
    list_for_each_safe (session, &api->sessions, node) {
        if (session->caller.member)
            review_visit(session);
        else
            review_connection(session);
    }
}
