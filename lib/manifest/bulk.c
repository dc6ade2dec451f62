#include "manifest/bulk.h"

#include <stdbool.h>

#include "base/macros.h"

struct bulk bulk_of_json(const char *text, size_t size) {
    struct bulk bulk = {.values = 1};
    bool in_string = false;
    size_t depth = 0;

    for (size_t i = 0; i < size; i++) {
        char c = text[i];

        if (in_string) {
            in_string = c != '"';
            i += c == '\\';
        } else if (c == '[' || c == '{') {
            bulk.depth = max_u64(bulk.depth, ++depth);
            bulk.values++;
        } else {
            in_string = c == '"';
            bulk.values += c == ',';
            depth -= depth > 0 && (c == ']' || c == '}');
        }
    }
    return bulk;
}
