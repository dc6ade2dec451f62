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
int listener_start(struct listener *listener);

/* Harmless the second time. */
void listener_stop(struct listener *listener);
