/* Postcard values as people type and read them: TYPE:VALUE, such as u32:7 or string:hello. */
#pragma once

#include <jansson.h>

#include <cluster/postcard.h>

#define VALUE_TYPES "bool, u8, u16, u32, u64, i8, i16, i32, i64, f32, f64, string, bytes, raw"

/* In decimal, or in hexadecimal after 0x. */
bool value_parse_unsigned(const char *text, uint64_t *ret);

/* A word that starts with no type is a string. -EINVAL if the value does not fit its type. */
int value_write(cluster_writer *writer, const char *word);

/* -EINVAL unless this is NULL, or types with commas between them. */
int values_check_types(const char *list);

/* Reads the whole input as those types, into an array. */
int values_read(const char *list, const void *data, size_t size, json_t **ret);
