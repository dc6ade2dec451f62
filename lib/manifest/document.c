/*
 * Builds the tree from libyaml's events rather than with its loader, so that each bound is checked
 * before the memory or the time is spent.
 */
#include "manifest/document.h"

#include <search.h>
#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/encoding.h"
#include "manifest/syntax.h"
#include "manifest/text.h"

/* An anchor or a key, in a tsearch() tree. */
struct name {
    const char *text;
    const struct node *node;
    uint64_t weight;
};

/* A list or a map whose end has not come yet. */
struct frame {
    struct node *node;
    struct node_entry **tail;
    const char *anchor;
    uint64_t weight_before;
    void *keys;
    const struct node *key;   /* one that waits for its value */
    const struct node *merge; /* the value of "<<" */
};

struct builder {
    struct document *document;
    void *anchors;
    uint64_t weight;
    size_t depth;
    struct frame frames[DOCUMENT_DEPTH_MAX];
};

#define refuse(builder, error, node, format, ...)                                                  \
    error_set(error, "%s:%u:%u: " format, (builder)->document->path, (node)->line, (node)->column, \
              ##__VA_ARGS__)

static int name_compare(const void *a, const void *b) {
    return strcmp(((const struct name *)a)->text, ((const struct name *)b)->text);
}

static const struct name *name_find(void *const *tree, const char *text) {
    struct name **found = tfind(&(struct name){text}, tree, name_compare);

    return found ? *found : NULL;
}

/* Replaces an earlier name with the same text. */
static int name_add(struct builder *builder, void **tree, struct name name) {
    struct name *copy = arena_copy(&builder->document->arena, &name, sizeof(name));
    struct name **slot = copy ? tsearch(copy, tree, name_compare) : NULL;
    if (!slot)
        return error_no_memory();

    **slot = name;
    return 0;
}

static void name_leave_to_arena(void *name) {
}

static void builder_pop(struct builder *builder) {
    tdestroy(builder->frames[--builder->depth].keys, name_leave_to_arena);
}

static void builder_deinit(struct builder *builder) {
    while (builder->depth > 0)
        builder_pop(builder);
    tdestroy(builder->anchors, name_leave_to_arena);
}

static int charge(struct builder *builder, const struct node *at, uint64_t weight) {
    builder->weight += weight;
    if (builder->weight > DOCUMENT_WEIGHT_MAX)
        return refuse(builder, -EFBIG, at,
                      "with its aliases expanded, the file passes the limit of %u MiB here; use "
                      "fewer values, or fewer aliases inside anchors",
                      (unsigned)(DOCUMENT_WEIGHT_MAX / MIB));
    return 0;
}

static int append(struct builder *builder, struct frame *frame, const struct node *key,
                  const struct node *value) {
    struct node_entry entry = {.key = key, .value = value};

    *frame->tail = arena_copy(&builder->document->arena, &entry, sizeof(entry));
    if (!*frame->tail)
        return error_no_memory();

    frame->tail = &(*frame->tail)->next;
    frame->node->n_entries++;
    return 0;
}

static int take_key(struct builder *builder, struct frame *frame, const struct node *key) {
    if (key->kind != NODE_SCALAR)
        return refuse(builder, -EINVAL, key,
                      "a list or a mapping can't be a key; if this is meant as text, quote it");

    const struct name *earlier = name_find(&frame->keys, key->text);
    if (earlier)
        return refuse(builder, -EINVAL, key, "duplicate key '%s', first on line %u; keep only one",
                      TEXT_SHOWN(key->text), earlier->node->line);

    frame->key = key;
    return name_add(builder, &frame->keys, (struct name){key->text, key});
}

/* Hands a finished node to whatever holds it. */
static int place(struct builder *builder, const struct node *node) {
    struct document *document = builder->document;

    if (builder->depth == 0) {
        if (node_is_null(node))
            return 0;
        if (document->root)
            return refuse(builder, -EINVAL, node,
                          "a second YAML document; remove the '---' above, or split the file");
        document->root = node;
        return 0;
    }

    struct frame *frame = &builder->frames[builder->depth - 1];
    if (frame->node->kind == NODE_MAP && !frame->key)
        return take_key(builder, frame, node);

    const struct node *key = TAKE(frame->key);
    if (key && key->plain && strcmp(key->text, "<<") == 0) {
        frame->merge = node;
        return 0;
    }
    return append(builder, frame, key, node);
}

/* A map's own keys win over merged ones, and an earlier source wins over a later one. */
static int merge_one(struct builder *builder, struct frame *frame, const struct node *source) {
    if (source->kind != NODE_MAP)
        return refuse(builder, -EINVAL, source,
                      "'<<' merges only mappings; write '<<: *name' or '<<: [*one, *other]'");

    for (const struct node_entry *entry = source->entries; entry; entry = entry->next) {
        if (name_find(&frame->keys, entry->key->text))
            continue;

        int r = name_add(builder, &frame->keys, (struct name){entry->key->text, entry->key});
        if (r >= 0)
            r = append(builder, frame, entry->key, entry->value);
        if (r < 0)
            return r;
    }
    return 0;
}

static int merge(struct builder *builder, struct frame *frame) {
    if (frame->merge->kind != NODE_LIST)
        return merge_one(builder, frame, frame->merge);

    int r = 0;
    for (const struct node_entry *entry = frame->merge->entries; entry && r >= 0;
         entry = entry->next)
        r = merge_one(builder, frame, entry->value);
    return r;
}

/* The standard tags only repeat what a schema knows. Any other would ask for something. */
static bool tag_is_harmless(const char *tag) {
    static const char *const standard[] = {
        YAML_STR_TAG,   YAML_INT_TAG, YAML_BOOL_TAG, YAML_NULL_TAG,
        YAML_FLOAT_TAG, YAML_SEQ_TAG, YAML_MAP_TAG,
    };

    for (size_t i = 0; i < ARRAY_SIZE(standard); i++)
        if (strcmp(tag, standard[i]) == 0)
            return true;
    return false;
}

/* Keeps a node that so far is only on the stack, and prepares a frame for it. */
static int frame_init(struct frame *frame, struct builder *builder, const struct node *node,
                      const yaml_char_t *anchor, const yaml_char_t *tag) {
    struct arena **arena = &builder->document->arena;

    if (tag && !tag_is_harmless((const char *)tag))
        return refuse(builder, -EINVAL, node,
                      "the tag '%s' is not supported; remove it, or quote a value that starts "
                      "with '!'",
                      TEXT_SHOWN((const char *)tag));

    *frame = (struct frame){
        .node = arena_copy(arena, node, sizeof(*node)),
        .anchor = anchor ? arena_strdup(arena, (const char *)anchor) : NULL,
        .weight_before = builder->weight,
    };
    if (!frame->node || (anchor && !frame->anchor))
        return error_no_memory();

    frame->tail = &frame->node->entries;
    return charge(builder, node, DOCUMENT_NODE_WEIGHT + (node->text ? strlen(node->text) : 0));
}

/* An anchor exists only once its node is complete, so no alias can make a cycle. */
static int finish(struct builder *builder, const struct frame *frame) {
    if (frame->anchor) {
        struct name name = {frame->anchor, frame->node, builder->weight - frame->weight_before};

        int r = name_add(builder, &builder->anchors, name);
        if (r < 0)
            return r;
    }
    return place(builder, frame->node);
}

static int on_scalar(struct builder *builder, struct node *node, const yaml_event_t *event) {
    const char *text = (const char *)event->data.scalar.value;
    struct frame frame;

    if (strlen(text) != event->data.scalar.length)
        return refuse(builder, -EINVAL, node, "text can't hold a NUL character; remove it");

    node->plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
    node->text = arena_strdup(&builder->document->arena, text);
    if (!node->text)
        return error_no_memory();

    int r = frame_init(&frame, builder, node, event->data.scalar.anchor, event->data.scalar.tag);
    return r < 0 ? r : finish(builder, &frame);
}

static int on_alias(struct builder *builder, const struct node *at, const char *anchor) {
    const struct name *name = name_find(&builder->anchors, anchor);
    if (!name)
        return refuse(builder, -EINVAL, at,
                      "no anchor '&%s' is complete before this alias; define it further up",
                      TEXT_SHOWN(anchor));

    int r = charge(builder, at, name->weight);
    return r < 0 ? r : place(builder, name->node);
}

static int on_start(struct builder *builder, const struct node *node, const yaml_char_t *anchor,
                    const yaml_char_t *tag) {
    if (builder->depth == DOCUMENT_DEPTH_MAX)
        return refuse(builder, -EFBIG, node,
                      "nested deeper than the limit of %d levels; look for unclosed brackets",
                      DOCUMENT_DEPTH_MAX);

    int r = frame_init(&builder->frames[builder->depth], builder, node, anchor, tag);
    if (r >= 0)
        builder->depth++;
    return r;
}

static int on_end(struct builder *builder) {
    struct frame *frame = &builder->frames[builder->depth - 1];

    int r = frame->merge ? merge(builder, frame) : 0;
    builder_pop(builder);
    return r < 0 ? r : finish(builder, frame);
}

static int on_event(struct builder *builder, const yaml_event_t *event) {
    struct node node = {
        .line = (unsigned)event->start_mark.line + 1,
        .column = (unsigned)event->start_mark.column + 1,
    };

    switch (event->type) {
    case YAML_SCALAR_EVENT:
        node.kind = NODE_SCALAR;
        return on_scalar(builder, &node, event);
    case YAML_ALIAS_EVENT:
        return on_alias(builder, &node, (const char *)event->data.alias.anchor);
    case YAML_SEQUENCE_START_EVENT:
        node.kind = NODE_LIST;
        return on_start(builder, &node, event->data.sequence_start.anchor,
                        event->data.sequence_start.tag);
    case YAML_MAPPING_START_EVENT:
        node.kind = NODE_MAP;
        return on_start(builder, &node, event->data.mapping_start.anchor,
                        event->data.mapping_start.tag);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        return on_end(builder);
    default:
        return 0;
    }
}

static int build(struct document *document, const char *text) {
    CLEANUP(builder_deinit) struct builder builder = {document};
    CLEANUP(yaml_parser_delete) yaml_parser_t parser;

    if (!yaml_parser_initialize(&parser))
        return error_no_memory();
    yaml_parser_set_input_string(&parser, (const unsigned char *)text, strlen(text));

    for (;;) {
        CLEANUP(yaml_event_delete) yaml_event_t event;

        if (!yaml_parser_parse(&parser, &event))
            return syntax_error(document->path, text, &parser);
        if (event.type == YAML_STREAM_END_EVENT)
            return 0;

        int r = on_event(&builder, &event);
        if (r < 0)
            return r;
    }
}

int document_parse(struct document *document, const char *path, const void *data, size_t size) {
    CLEANUP(freep) char *text = NULL;

    *document = (struct document){.path = path};

    int r = encoding_to_utf8(path, data, size, &text);
    if (r >= 0)
        r = syntax_prepare(path, text);
    return r < 0 ? r : build(document, text);
}

void document_deinit(struct document *document) {
    arena_free(TAKE(document->arena));
    document->root = NULL;
}

const struct node *node_find(const struct node *map, const char *key) {
    for (const struct node_entry *entry = map->entries; entry; entry = entry->next)
        if (entry->key && strcmp(entry->key->text, key) == 0)
            return entry->value;
    return NULL;
}

bool node_is_null(const struct node *node) {
    return node->plain &&
           (!node->text[0] || strcmp(node->text, "~") == 0 || strcasecmp(node->text, "null") == 0);
}
