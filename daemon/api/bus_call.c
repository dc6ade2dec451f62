/*
 * Who sent a call. The bus knows the user, groups and process number that the kernel gave it when
 * the sender connected. That number becomes a pidfd, which counts only if its process runs as that
 * user and the connection is still there afterwards. Then the call goes back into sd-bus's queue,
 * and its handler finds a caller like the socket's, charged to the same quota.
 */
#include "api/bus_private.h"
#include "base/process.h"
#include "loop/descriptors.h"

/* Of calls whose senders are not known yet, and so cannot be charged to a user. */
#define ARRIVING_MAX            2048
#define ARRIVING_PER_SENDER_MAX 128

#define DEPARTURES \
    "type='signal',sender='" DRIVER "',interface='" DRIVER "',member='NameOwnerChanged',arg2=''"

static const char *sender_of(const struct bus_call *call) {
    return sd_bus_message_get_sender(call->message);
}

void bus_call_free(struct bus_call *call) {
    struct bus *bus = call->bus;

    list_remove(&call->node);
    if (list_empty(&bus->lasting))
        bus->departures = sd_bus_slot_unref(bus->departures);

    order_clear(&call->order);
    caller_deinit(&call->caller);
    charge_refund(&call->charge, call->futile);
    json_decref(call->view);
    json_decref(call->known);
    sd_bus_slot_unref(call->query);
    sd_bus_message_unref(call->message);
    free(call);
}

static int send_result(struct bus_call *call) {
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    int r = sd_bus_message_new_method_return(call->message, &reply);
    if (r >= 0 && call->answer)
        r = call->answer(reply, call->order.result);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

/* If not even an error can be sent, the connection is at its end. */
int bus_call_reply(struct bus_call *call, int result) {
    CLEANUP(sd_bus_error_free) sd_bus_error error = SD_BUS_ERROR_NULL;

    journal_commit(&call->bus->api->registry->journal);
    if (result == 0)
        result = send_result(call);
    if (result < 0) {
        bus_fail(&error, result);
        sd_bus_reply_method_error(call->message, &error);
    }
    return 1;
}

static int finish(struct bus_call *call, int result) {
    bus_call_reply(call, result);
    bus_wake(call->bus);

    /* An order can be done before order_run() has returned. */
    if (call != call->bus->current)
        bus_call_free(call);
    return 1;
}

static void on_order_done(struct order *order, int error) {
    finish(container_of(order, struct bus_call, order), error);
}

int bus_call_order(struct bus_call *call, const struct control_request *request,
                   const int *enclosures, size_t n_enclosures) {
    order_clear(&call->order);

    int r = order_run(&call->order, request, enclosures, n_enclosures);
    call->futile = !standing_is_known(call->order.standing);
    return r;
}

static int ask_about_sender(struct bus_call *call, const char *method,
                            sd_bus_message_handler_t handler) {
    call->query = sd_bus_slot_unref(call->query);
    return sd_bus_call_method_async(call->bus->connection, &call->query, DRIVER, DRIVER_PATH,
                                    DRIVER, method, handler, call, "s", sender_of(call));
}

/* sd-bus takes an answer from whoever guesses the question's number. */
static bool is_answer(sd_bus_message *reply) {
    return bus_is_from_driver(reply) && sd_bus_message_is_method_error(reply, NULL) == 0;
}

static bool says_yes(sd_bus_message *reply) {
    int yes;

    return is_answer(reply) && sd_bus_message_read(reply, "b", &yes) > 0 && yes;
}

static int unidentified(void) {
    return error_set(-EACCES, "permission denied: clusterd cannot identify the caller; call from "
                              "the process that connected to the bus, and await the answer");
}

static int on_confirmation(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    struct bus_call *call = userdata;

    int r = says_yes(reply) ? sd_bus_enqueue_for_read(call->bus->connection, call->message)
                            : unidentified();
    call->identified = true;
    return r < 0 ? finish(call, r) : 1;
}

/* The bus does not say which is the primary group, and no right depends on that. */
static int read_groups(sd_bus_message *reply, struct caller *caller) {
    const void *groups;
    size_t size;

    int r = sd_bus_message_enter_container(reply, 'v', "au");
    if (r >= 0)
        r = sd_bus_message_read_array(reply, 'u', &groups, &size);
    if (r >= 0)
        r = caller_set_groups(caller, groups, size / sizeof(gid_t));
    return r < 0 ? r : sd_bus_message_exit_container(reply);
}

static int read_credential(sd_bus_message *reply, struct caller *caller) {
    const char *key;

    int r = sd_bus_message_read(reply, "s", &key);
    if (r < 0)
        return r;

    if (strcmp(key, "UnixUserID") == 0)
        return sd_bus_message_read(reply, "v", "u", &caller->identity.uid);
    if (strcmp(key, "ProcessID") == 0)
        return sd_bus_message_read(reply, "v", "u", &caller->identity.pid);
    if (strcmp(key, "UnixGroupIDs") == 0)
        return read_groups(reply, caller);
    return sd_bus_message_skip(reply, "v");
}

static int read_credentials(sd_bus_message *reply, struct caller *caller) {
    int r = sd_bus_message_enter_container(reply, 'a', "{sv}");

    while (r >= 0 && (r = sd_bus_message_enter_container(reply, 'e', "sv")) > 0) {
        r = read_credential(reply, caller);
        if (r >= 0)
            r = sd_bus_message_exit_container(reply);
    }
    return r;
}

/*
 * A connection can outlive its process, whose number may then pass to another user's member. /proc
 * is read only to refuse that, and grants nothing.
 */
static bool hold_process(struct caller *caller) {
    CLEANUP(sd_bus_creds_unrefp) sd_bus_creds *present = NULL;
    pid_t pid = caller->identity.pid;
    uid_t uid;

    caller->pidfd = pid > 0 ? process_open(pid) : -1;
    return caller->pidfd >= 0 && sd_bus_creds_new_from_pid(&present, pid, SD_BUS_CREDS_EUID) >= 0 &&
           sd_bus_creds_get_euid(present, &uid) >= 0 && uid == caller->identity.uid &&
           !process_has_exited(caller->pidfd);
}

static int charge(struct bus_call *call) {
    struct api *api = call->bus->api;
    struct caller *caller = &call->caller;
    uid_t uid = caller->identity.uid;
    bool repeated = false;

    int r = quota_charge(&api->quota, uid, caller_is_entitled(caller, api->registry), &call->charge,
                         &repeated);
    if (r >= 0)
        r = charge_request(&call->charge, false);
    if (r < 0)
        return r;
    return hold_process(caller) ? descriptors_check_new(caller->pidfd, uid_is_operator(uid))
                                : unidentified();
}

static int on_credentials(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    struct bus_call *call = userdata;

    if (!is_answer(reply) || read_credentials(reply, &call->caller) < 0 ||
        call->caller.identity.uid == (uid_t)-1)
        return finish(call, unidentified());

    int r = charge(call);
    if (r >= 0)
        r = ask_about_sender(call, "NameHasOwner", on_confirmation);
    return r < 0 ? finish(call, r) : 1;
}

static int receive(struct bus *bus, sd_bus_message *message) {
    struct bus_call *call = malloc(sizeof(*call));
    if (!call)
        return error_no_memory();

    *call = (struct bus_call){
        .bus = bus,
        .message = sd_bus_message_ref(message),
        .caller = {.identity = {.uid = (uid_t)-1, .gid = (gid_t)-1}, .pidfd = -1},
    };
    order_init(&call->order, bus->api, &call->caller, on_order_done);
    list_append(&bus->arriving, &call->node);

    int r = ask_about_sender(call, "GetConnectionCredentials", on_credentials);
    if (r < 0)
        bus_call_free(call);
    return r;
}

int bus_call_admit(struct bus *bus, sd_bus_message *message, sd_bus_error *error) {
    const char *sender = sd_bus_message_get_sender(message);
    size_t in_all = 0, of_sender = 0;
    struct bus_call *call;

    if (!sender)
        return bus_fail(error, unidentified());

    list_for_each (call, &bus->arriving, node) {
        if (call->message == message && call->identified) {
            bus->current = call;
            return 0;
        }
        in_all++;
        of_sender += strcmp(sender_of(call), sender) == 0;
    }

    int r = in_all < ARRIVING_MAX && of_sender < ARRIVING_PER_SENDER_MAX
                ? receive(bus, message)
                : error_set(-EDQUOT, "too many calls have come at once; await their answers");
    return r < 0 ? bus_fail(error, r) : 1;
}

static int on_presence(sd_bus_message *reply, void *call, sd_bus_error *unused) {
    if (is_answer(reply) && !says_yes(reply))
        bus_call_free(call);
    return 1;
}

/* Its sender may have left before the bus had our match, hence the question after that. */
static int make_last(struct bus_call *call) {
    struct bus *bus = call->bus;

    list_remove(&call->node);
    list_append(&bus->lasting, &call->node);

    int r = bus->departures ? 0
                            : sd_bus_add_match_async(bus->connection, &bus->departures, DEPARTURES,
                                                     NULL, NULL, NULL);
    return r < 0 ? r : ask_about_sender(call, "NameHasOwner", on_presence);
}

void bus_call_settle(struct bus *bus) {
    struct bus_call *call = TAKE(bus->current);

    if (call && (!(order_is_pending(&call->order) || call->known) || make_last(call) < 0))
        bus_call_free(call);
}

void bus_call_drop_sender(struct bus *bus, const char *sender) {
    struct bus_call *call;

    list_for_each_safe (call, &bus->lasting, node)
        if (strcmp(sender_of(call), sender) == 0)
            bus_call_free(call);
}

void bus_call_drop_all(struct bus *bus) {
    struct bus_call *call;

    list_for_each_safe (call, &bus->arriving, node)
        bus_call_free(call);
    list_for_each_safe (call, &bus->lasting, node)
        bus_call_free(call);
}
