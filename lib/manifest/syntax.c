/* libyaml names the rule of its grammar that broke. People need the slip that broke it. */
#include "manifest/syntax.h"

#include <jansson.h>
#include <stdbool.h>
#include <string.h>

#include "base/error.h"
#include "manifest/bulk.h"
#include "manifest/document.h"
#include "manifest/text.h"

#define TAG_DIRECTIVES_MAX 64
#define PASTED_LINES_MAX   8

/* The value of a \uXXXX escape in valid JSON, or 0 if something else is there. */
static unsigned long json_escape_at(const char *text) {
    char digits[5] = "";

    if (strncmp(text, "\\u", 2) != 0)
        return 0;
    memcpy(digits, text + 2, 4);
    return strtoul(digits, NULL, 16);
}

/* JSON escapes a character above U+FFFF as two surrogates, which YAML spells as one \U. */
static void join_json_surrogates(char *text) {
    if (!strcasestr(text, "\\ud") ||
        bulk_of_json(text, strlen(text)).values > DOCUMENT_WEIGHT_MAX / DOCUMENT_NODE_WEIGHT)
        return;

    json_t *json = json_loads(text, 0, NULL);
    if (!json)
        return;
    json_decref(json);

    char *out = text;
    for (const char *in = text; *in;) {
        unsigned long high = json_escape_at(in);

        if (high >= 0xd800 && high < 0xdc00) {
            unsigned long c = 0x10000 + ((high - 0xd800) << 10) + (json_escape_at(in + 6) - 0xdc00);

            out += snprintf(out, sizeof("\\UXXXXXXXX"), "\\U%08x", (unsigned)c);
            in += strlen("\\uXXXX\\uXXXX");
            continue;
        }
        if (*in == '\\')
            *out++ = *in++;
        *out++ = *in++;
    }
    *out = '\0';
}

static const char *find_line(const char *text, size_t line) {
    for (; line > 0 && *text; line--) {
        text += strcspn(text, "\r\n");
        text += *text == '\r';
        text += *text == '\n';
    }
    return text;
}

int syntax_prepare(const char *path, char *text) {
    size_t n_directives = 0;
    size_t line = 1;

    /* libyaml compares each with all before it, and yields no event until it is through. */
    for (const char *at = text; *at; at = find_line(at, 1), line++)
        if (strncmp(at, "%TAG", 4) == 0 && ++n_directives > TAG_DIRECTIVES_MAX)
            return error_set(-EFBIG, "%s:%zu:1: more than %d %%TAG directives; remove them", path,
                             line, TAG_DIRECTIVES_MAX);

    join_json_surrogates(text);
    return 0;
}

static const char *remedy_for(const char *problem) {
    static const struct {
        const char *problem;
        const char *remedy;
    } remedies[] = {
        {"mapping values", "check the indentation, or quote a value that holds ': '"},
        {"expected ':'", "write each key as 'key: value', with a space after the colon"},
        {"expected ','", "add the comma or bracket, or quote a value that holds one"},
        {"cannot start any token", "put the value in quotes"},
        {"end of stream", "add the closing quote"},
        {"escape", "double the backslash, or use single quotes"},
        {"hexdecimal", "double the backslash, or use single quotes"},
        {"alphabetic or numeric", "quote a value that starts with '*' or '&'"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(remedies); i++)
        if (strstr(problem, remedies[i].problem))
            return remedies[i].remedy;
    return "check the indentation, quotes and brackets here and just above";
}

static int refuse_pasted(const char *path, const char *text, size_t number) {
    const char *line = find_line(text, number);
    size_t indent = strspn(line, " \t");
    const char *space = memmem(line, strcspn(line, "\r\n#\"'"), "\u00a0", 2);

    if (strncmp(line + indent, "```", 3) == 0)
        return error_set(-EINVAL, "%s:%zu:%zu: a Markdown code fence; remove the line", path,
                         number + 1, indent + 1);
    if (strncmp(line + indent, "//", 2) == 0 || strncmp(line + indent, "/*", 2) == 0)
        return error_set(-EINVAL, "%s:%zu:%zu: '%.2s' starts no comment in YAML; write '#'", path,
                         number + 1, indent + 1, line + indent);
    if (space)
        return error_set(-EINVAL, "%s:%zu:%zu: a no-break space (U+00A0); write a plain space",
                         path, number + 1, text_width(line, (size_t)(space - line)) + 1);
    return 0;
}

/* libyaml reads what pasting leaves as text, and stumbles only at the next key. */
static int refuse_pasted_above(const char *path, const char *text, size_t number) {
    for (size_t back = 0; back <= min_u64(number, PASTED_LINES_MAX); back++) {
        const char *line = find_line(text, number - back);

        int r = refuse_pasted(path, text, number - back);
        if (r < 0 || (back > 0 && memmem(line, strcspn(line, "\r\n"), ": ", 2)))
            return r;
    }
    return 0;
}

int syntax_error(const char *path, const char *text, const yaml_parser_t *parser) {
    if (parser->error == YAML_MEMORY_ERROR || !parser->problem)
        return error_no_memory();

    const yaml_mark_t *mark = &parser->problem_mark;
    const char *line = find_line(text, mark->line);
    size_t indent = strspn(line, " ");

    if (line[indent] == '\t' && mark->column <= indent)
        return error_set(-EINVAL, "%s:%zu:%zu: a tab in the indentation; YAML needs spaces there",
                         path, mark->line + 1, indent + 1);

    int r = refuse_pasted_above(path, text, mark->line);
    if (r < 0)
        return r;

    char context[128] = "";
    if (parser->context)
        snprintf(context, sizeof(context), " %s from line %zu", parser->context,
                 parser->context_mark.line + 1);

    return error_set(-EINVAL, "%s:%zu:%zu: invalid YAML: %s%s; %s", path, mark->line + 1,
                     mark->column + 1, parser->problem, context, remedy_for(parser->problem));
}
