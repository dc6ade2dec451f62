#include "manifest/confinement.h"

#include "manifest/manifest.h"
#include "manifest/types.h"

#define SANDBOX(field) offsetof(struct manifest_sandbox, field)
#define LIMITS(field)  offsetof(struct manifest_limits, field)

static const struct field sandbox_fields[] = {
    {"network", &type_bool, SANDBOX(network)},
    {"spawn", &type_bool, SANDBOX(spawn)},
    {"read", &type_paths, SANDBOX(read)},
    {"write", &type_paths, SANDBOX(write)},
    {0},
};

const struct record sandbox_record = {sandbox_fields};

static const struct manifest_sandbox sandbox_defaults = {
    .enabled = true,
    .read = (char *[]){"/usr", NULL},
    .write = (char *[]){NULL},
};

static int read_sandbox(const struct field *field, const struct value *value, void *target) {
    *(struct manifest_sandbox *)target = sandbox_defaults;
    return record_read(field->record, value, target);
}

static json_t *write_sandbox(const struct field *field, const void *source) {
    const struct manifest_sandbox *sandbox = source;

    return sandbox->enabled ? record_write(field->record, sandbox) : json_null();
}

const struct type type_sandbox = {read_sandbox, write_sandbox};

static const struct field limits_fields[] = {
    {"memory", &type_size, LIMITS(memory), .min = MIB, .max = 1024 * 1024 * GIB},
    {"files", &type_u32, LIMITS(files), .min = 16, .max = GIB},
    {0},
};

const struct record limits_record = {limits_fields};

static int read_limits(const struct field *field, const struct value *value, void *target) {
    return record_read(field->record, value, target);
}

static json_t *write_limits(const struct field *field, const void *source) {
    const struct manifest_limits *limits = source;

    if (limits->memory == 0 && limits->files == 0)
        return json_null();

    json_t *json = record_write(field->record, limits);
    if (limits->memory == 0)
        json_object_del(json, "memory");
    if (limits->files == 0)
        json_object_del(json, "files");
    return json;
}

const struct type type_limits = {read_limits, write_limits};
