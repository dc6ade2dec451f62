/* A circular, intrusive, doubly linked list. A node that is on no list points to itself. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

struct list {
    struct list *next;
    struct list *prev;
};

static inline void list_init(struct list *list) {
    list->next = list;
    list->prev = list;
}

/* Of a head: it has no nodes. Of a node: it is on no list. */
static inline bool list_empty(const struct list *list) {
    return list->next == list;
}

/* Puts `node` before `list`, which for a head is at the end. */
static inline void list_append(struct list *list, struct list *node) {
    node->next = list;
    node->prev = list->prev;
    list->prev->next = node;
    list->prev = node;
}

/* Harmless for a node that is on no list. */
static inline void list_remove(struct list *node) {
    node->prev->next = node->next;
    node->next->prev = node->prev;
    list_init(node);
}

#define list_first(head, type, field) \
    (list_empty(head) ? NULL : container_of((head)->next, type, field))

#define list_entry_(node, item, field) container_of(node, __typeof__(*(item)), field)

/* `item` is a pointer variable declared by the caller. */
#define list_for_each(item, head, field)  \
    for (struct list *at_ = (head)->next; \
         at_ != (head) && ((item) = list_entry_(at_, item, field), true); at_ = at_->next)

/* The body may remove `item`, but no other node. */
#define list_for_each_safe(item, head, field)                             \
    for (struct list *at_ = (head)->next, *next_ = at_->next;             \
         at_ != (head) && ((item) = list_entry_(at_, item, field), true); \
         at_ = next_, next_ = at_->next)

/* Makes `to` the head of all the nodes of `from`, which is left empty. */
static inline void list_move_all(struct list *to, struct list *from) {
    list_append(from, to);
    list_remove(from);
}
