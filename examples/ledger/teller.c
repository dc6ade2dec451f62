/*
 * Keeps hundreds of deposits in flight to the role "bank", and kills it again and again. In the
 * end each account, which must start out empty, has to hold exactly what was acknowledged.
 *
 * Usage: ledger-teller KILLS
 */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cluster/cluster.h>
#include <cluster/grain.h>

#include "ledger.h"

#define ACCOUNTS   64
#define LANES      (ACCOUNTS * CLERKS)
#define TIMEOUT_NS (30 * CLUSTER_SEC)

/* One clerk's deposits to one account. */
struct lane {
    struct deposit deposit; /* until it is acknowledged; no amount between two */
    cluster_call *call;
};

struct teller {
    cluster_loop *loop;
    cluster_peer *bank;
    struct lane lanes[LANES];
    uint64_t balances[ACCOUNTS]; /* the sum of what was acknowledged */
    struct deposit latest;       /* to be acknowledged */
    size_t latest_account;
    uint64_t acknowledged;
    uint64_t resent;
    uint64_t repeats; /* resent, and found to have been applied */
};

static const char *name_of(size_t account) {
    static char name[32];

    snprintf(name, sizeof(name), "accounts/%zu", account);
    return name;
}

static int read_receipt(const cluster_call *call, struct receipt *ret) {
    size_t size;
    const void *result = cluster_call_result(call, &size);

    if (size != sizeof(*ret))
        return -EBADMSG;
    memcpy(ret, result, size);
    return 0;
}

static void drop_call(struct lane *lane) {
    cluster_call_free(lane->call);
    lane->call = NULL;
}

/* If the bank is down, this waits for its next incarnation. */
static int send_deposit(struct teller *teller, size_t index) {
    struct lane *lane = &teller->lanes[index];

    int r = cluster_grain_call_new(teller->bank, ACCOUNT_TYPE, &lane->call);
    if (r == 0)
        r = cluster_grain_call_send(lane->call, name_of(index / CLERKS), MESSAGE_DEPOSIT,
                                    &lane->deposit, sizeof(lane->deposit), TIMEOUT_NS);
    if (r < 0)
        drop_call(lane);
    return cluster_is_disconnect(r) ? 0 : r;
}

static int collect(struct teller *teller, size_t index) {
    struct lane *lane = &teller->lanes[index];
    struct receipt receipt;

    int r = cluster_call_wait(lane->call, 0);
    if (r == -EAGAIN)
        return 0;
    if (r == -ECONNRESET) {
        teller->resent++;
        drop_call(lane);
        return 0;
    }
    if (r != 0)
        return r == -EREMOTEIO ? cluster_grain_call_error(lane->call) : r;

    r = read_receipt(lane->call, &receipt);
    if (r != 0)
        return r;

    teller->balances[index / CLERKS] += lane->deposit.amount;
    teller->latest = lane->deposit;
    teller->latest_account = index / CLERKS;
    teller->acknowledged++;
    teller->repeats += receipt.was_repeat;
    lane->deposit.amount = 0;
    drop_call(lane);
    return 0;
}

/* Takes the answers and refills the lanes. Returns how many deposits are not acknowledged. */
static int attend(struct teller *teller, bool begin_more) {
    int unsettled = 0;

    for (size_t i = 0; i < LANES; i++) {
        struct lane *lane = &teller->lanes[i];

        int r = lane->call ? collect(teller, i) : 0;
        if (r == 0 && !lane->deposit.amount && begin_more)
            lane->deposit =
                (struct deposit){i % CLERKS, lane->deposit.id + 1, 1 + arc4random_uniform(1000000)};
        if (r == 0 && lane->deposit.amount && !lane->call)
            r = send_deposit(teller, i);
        if (r < 0)
            return r;
        unsettled += lane->deposit.amount > 0;
    }
    return unsettled;
}

/* Works until `acknowledged` has reached `goal`; with a goal of 0, until all is settled. */
static int work(struct teller *teller, uint64_t goal) {
    for (;;) {
        int r = attend(teller, goal > 0);
        if (r <= 0 || (goal > 0 && teller->acknowledged >= goal))
            return r < 0 ? r : 0;

        /* Briefly, since a send that had to wait may have taken in the last answers. */
        r = cluster_loop_wait(teller->loop, 10 * CLUSTER_MSEC);
        if (r < 0 && r != -ETIMEDOUT)
            return r;
    }
}

/* The pause lets the signal fall before, in and after a commit. */
static int kill_bank(struct teller *teller) {
    pid_t pid = cluster_peer_pid(teller->bank);
    int r = 0;

    usleep(arc4random_uniform(2000));
    if (pid <= 0 || kill(pid, SIGKILL) < 0)
        return -ESRCH;
    while (r == 0 && cluster_peer_pid(teller->bank) == pid)
        r = cluster_loop_wait(teller->loop, TIMEOUT_NS);
    return r;
}

static int ask(struct teller *teller, size_t account, uint64_t type, const void *data, size_t size,
               struct receipt *ret) {
    cluster_call *call;

    int r = cluster_grain_call(teller->bank, ACCOUNT_TYPE, name_of(account), type, data, size,
                               TIMEOUT_NS, &call);
    if (r != 0)
        return r;
    r = read_receipt(call, ret);
    cluster_call_free(call);
    return r;
}

/*
 * Whether a kill falls between a commit and its reply is luck. This makes sure of a repeat: the
 * next incarnation must know a deposit that an earlier one acknowledged.
 */
static int repeat_deposit(struct teller *teller) {
    const struct deposit *latest = &teller->latest;
    struct receipt receipt;

    int r = ask(teller, teller->latest_account, MESSAGE_DEPOSIT, latest, sizeof(*latest), &receipt);
    if (r == 0 && !receipt.was_repeat) {
        fprintf(stderr, "%s took a deposit twice\n", name_of(teller->latest_account));
        return -EUCLEAN;
    }
    teller->resent++;
    teller->repeats++;
    return r;
}

static int audit(struct teller *teller, uint64_t *ret_total) {
    uint64_t total = 0;

    for (size_t i = 0; i < ACCOUNTS; i++) {
        struct receipt receipt;

        int r = ask(teller, i, MESSAGE_BALANCE, NULL, 0, &receipt);
        if (r != 0)
            return r;

        if (receipt.balance != teller->balances[i]) {
            fprintf(stderr, "%s holds %" PRIu64 ", but %" PRIu64 " was acknowledged\n", name_of(i),
                    receipt.balance, teller->balances[i]);
            return -EUCLEAN;
        }
        total += receipt.balance;
    }
    *ret_total = total;
    return 0;
}

static int run(struct teller *teller, unsigned long kills) {
    uint64_t total = 0;
    int r = 0;

    /* More than one answer a lane, so that some are from the incarnation that is to be killed. */
    for (unsigned long i = 1; r == 0 && i <= kills; i++) {
        r = work(teller, teller->acknowledged + LANES + 1 + arc4random_uniform(LANES));
        if (r == 0)
            r = kill_bank(teller);
        if (r == 0)
            r = repeat_deposit(teller);
        if (r == 0 && i % 10 == 0)
            fprintf(stderr, "%lu kills so far\n", i);
    }
    if (r == 0)
        r = work(teller, 0);
    if (r == 0)
        r = audit(teller, &total);
    if (r != 0)
        return r;

    printf("killed the bank %lu times during %" PRIu64 " deposits\n", kills, teller->acknowledged);
    printf("sent again: %" PRIu64 "; of those, applied already: %" PRIu64 "\n", teller->resent,
           teller->repeats);
    printf("all %d accounts hold exactly what was acknowledged, in total: %" PRIu64 "\n", ACCOUNTS,
           total);
    return 0;
}

int main(int argc, char *argv[]) {
    static struct teller teller;
    cluster_member *member = NULL;
    char *end = NULL;

    unsigned long kills = argc == 2 ? strtoul(argv[1], &end, 10) : 0;
    if (kills == 0 || kills > 1000 || *end != '\0') {
        fputs("usage: ledger-teller KILLS, from 1 to 1000\n", stderr);
        return 2;
    }

    int r = cluster_loop_new(&teller.loop);
    if (r == 0)
        r = cluster_member_join(teller.loop, NULL, &member);
    if (r == 0)
        r = cluster_member_peer(member, "bank", &teller.bank);
    if (r == 0)
        r = run(&teller, kills);
    if (r < 0)
        fprintf(stderr, "ledger-teller: %s\n", cluster_strerror(r));

    for (size_t i = 0; i < LANES; i++)
        drop_call(&teller.lanes[i]);
    cluster_peer_unref(teller.bank);
    cluster_member_free(member);
    cluster_loop_free(teller.loop);
    return r < 0;
}
