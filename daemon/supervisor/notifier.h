/*
 * The socket behind one process's NOTIFY_SOCKET, by which a program that knows nothing of
 * libcluster says READY=1 and WATCHDOG=1 as it would to systemd.
 */
#pragma once

#include <sys/types.h>
#include <sys/un.h>

#include "journal/stamp.h"
#include "loop/reactor.h"

enum notice {
    NOTICE_READY,
    NOTICE_ALIVE,
};

/* All zeros is a closed one. */
struct notifier {
    struct source source;
    void (*heard)(struct notifier *notifier, enum notice notice); /* must not close it */
    uid_t uid;
    struct file_stamp stamp;
    char address[sizeof(((struct sockaddr_un *)0)->sun_path)]; /* the variable's value */
};

/*
 * Only messages from `uid` count. The socket lies in `folder`, which must be private to that user.
 * If that is NULL or too long, it gets an abstract address.
 */
int notifier_open(struct notifier *notifier, struct reactor *reactor, const char *folder, uid_t uid,
                  void (*heard)(struct notifier *notifier, enum notice notice));

/* The same at an earlier daemon's address. Takes `kept`, which is that daemon's socket or -1. */
int notifier_adopt(struct notifier *notifier, struct reactor *reactor, const char *address,
                   int kept, uid_t uid,
                   void (*heard)(struct notifier *notifier, enum notice notice));

/* Leaves `from` closed, also after a failure. Harmless if it was. */
int notifier_move(struct notifier *to, struct notifier *from,
                  void (*heard)(struct notifier *notifier, enum notice notice));

void notifier_close(struct notifier *notifier);

/* Deals with what has arrived. */
void notifier_drain(struct notifier *notifier);
