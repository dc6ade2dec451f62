/* The control socket. It turns connections into sessions, or tells them why it will not. */
#pragma once

#include "loop/reactor.h"

struct listener {
    struct api *api;
    int fd;
    int spare; /* given up for a moment, to answer a client when there is no other descriptor */
    struct source source;
    struct alarm pause;
};

void listener_init(struct listener *listener, struct api *api);

/* Uses the inherited socket if there is one, and otherwise replaces whatever is at its path. */
int listener_open(struct listener *listener);

/* Until this, those who connect wait. Does nothing once it has been stopped. */
int listener_start(struct listener *listener);

/* Whether the socket is systemd's, which starts us again for whoever connects. */
bool listener_is_activated(const struct listener *listener);

/* Removes the socket's file, unless that is systemd's. Harmless the second time. */
void listener_stop(struct listener *listener);
