#include "api/api.h"

#include "api/session.h"

static int connect_member(struct registry_front *front, struct member *member, int line) {
    return session_connect_member(container_of(front, struct api, front), member, line);
}

int api_init(struct api *api, struct registry *registry, struct supervisor *supervisor,
             const char *trust_dir) {
    *api = (struct api){
        .front = {connect_member},
        .registry = registry,
        .supervisor = supervisor,
        .trust_dir = trust_dir,
    };
    listener_init(&api->listener, api);
    quota_init(&api->quota);
    list_init(&api->sessions);
    list_init(&api->permitted_orders);
    registry->front = &api->front;
    return worker_new(registry->reactor, &api->hasher);
}

void api_deinit(struct api *api) {
    struct session *session;

    bus_free(TAKE(api->bus));
    listener_stop(&api->listener);
    list_for_each_safe (session, &api->sessions, node)
        session_close(session);
    applied_free(TAKE(api->applied));
    worker_free(TAKE(api->hasher));
    quota_deinit(&api->quota);
    authority_free(TAKE(api->authority));
}
