"""Sets the pages of section 3, each from one topic of a header."""
from __future__ import annotations

import re
import textwrap
from typing import Collection, Sequence

from headers import Declaration, Entry, Topic
from roff import WIDTH, Page, bold, escape, inline, italic

# A paragraph that starts with one of these words is a rule, and has a section of its own.
RULES = {
    'Results': 'Return value',
    'Errors': 'Errors',
    'Ownership': 'Ownership',
    'Structs': 'Structs that may grow',
    'Waiting': 'Blocking',
    'Threads': 'Thread safety',
    'Fork': 'Fork safety',
}
RULE = re.compile(rf'^({"|".join(RULES)})\.( .*\n?(?: .*\n?)*)', re.MULTILINE)

# The header whose first page gives the rules of each library. The second builds on the first.
FOUNDATIONS = {'libcluster': 'common.h', 'libcluster-actor': 'actor.h'}

ROW = re.compile(r'^  (-E[A-Z0-9]+(?=\s+[^-])|\S.*?(?=  |$))\s+(.*(?:\n {4,}.*)*)', re.MULTILINE)
DEFAULT = re.compile(r'(?:^|; )default ([^;]*)')
SIZE = 'size_t size'
PARAMETER = re.compile(r'(\w+)(?=(\[[^]]*\])?$)')


def variables_of(declarations: Sequence[Declaration]) -> list[str]:
    return [name for declaration in declarations for parameter in declaration.parameters
            for name, _ in PARAMETER.findall(parameter)]


def prototype(declaration: Declaration) -> list[str]:
    """Breaks it between parameters, which line up unless that leaves one no room."""
    parameters = declaration.parameters
    if not parameters:
        return [bold(declaration.code)]

    opening = declaration.code[:-len(', '.join(parameters) + ');')]
    pieces = [parameter + ',' for parameter in parameters[:-1]] + [parameters[-1] + ');']
    aligned = len(opening) + max(map(len, pieces)) <= WIDTH
    margin = ' ' * (len(opening) if aligned else 8)
    lines = [opening] if aligned else [opening, margin]
    for piece in pieces:
        if lines[-1] in (opening, margin):
            lines[-1] += piece
        elif len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += ' ' + piece
        else:
            lines.append(margin + piece)
    return [re.sub(r'(\w+)(?=(\[\w*\])?[,)](;| |\\fR))', r'\\fI\1\\fB', bold(line))
            for line in lines]


def tag(declaration: Declaration) -> str:
    if declaration.signature:
        rest = ['...'] if '...' in declaration.parameters else []
        arguments = ', '.join([*map(italic, variables_of([declaration])), *rest])
        kind = '' if declaration.is_function else 'callback '
        return f'{kind}{bold(declaration.name)}({arguments})'
    if declaration.code.startswith('#'):
        return escape(declaration.code).replace(declaration.name, bold(declaration.name), 1)
    kind = 'enum' if 'enum' in declaration.code.split() else 'struct'
    return f'{kind} {bold(declaration.name)}' if declaration.name else 'constants'


def set_comment(page: Page, comment: str, variables: Collection[str] = ()) -> None:
    for run in re.finditer(r'(^ .*\n?)+|(^\S.*\n?)+', comment, re.MULTILINE):
        rows = ROW.findall(run[0])
        if not run[1]:
            page.paragraph(inline(run[0], variables))
        elif rows:
            page.rows([(inline(name), inline(said, variables)) for name, said in rows])
        else:
            page.code(run[0])


def set_members(page: Page, declaration: Declaration) -> None:
    fields = [name for code, _ in declaration.members for name, _ in PARAMETER.findall(code)]
    for number, (code, comment) in enumerate(declaration.members):
        if (number, code, comment) == (0, SIZE, ''):
            comment = 'the size of this struct'
        if not code:
            page.paragraph(inline(comment, fields))
            continue

        constant = code.startswith('CLUSTER_')
        name = bold(code.split()[0]) if constant else PARAMETER.sub(r'\\fI\1\\fR', code)
        default = DEFAULT.search(comment)
        if default:
            name += ' ' + inline(f'(default: {default[1]})', fields)
        page.item([name], inline(DEFAULT.sub('', comment).strip('; '), fields))


def set_entry(page: Page, entry: Entry) -> None:
    if not entry.declarations:
        if '.' in entry.comment:
            set_comment(page, entry.comment)
        else:
            page.subsection(entry.comment)
    elif entry.comment:
        page.item([tag(declaration) for declaration in entry.declarations])
        page.indent()
        set_comment(page, entry.comment, variables_of(entry.declarations))
        for declaration in entry.declarations:
            if not re.search(r'fields\s+are\s+private', entry.comment):
                set_members(page, declaration)
        page.outdent()
    else:
        for declaration in entry.declarations:
            if declaration.comment:
                page.item([tag(declaration)], inline(declaration.comment))
            elif not declaration.is_handle:
                raise ValueError(f'{declaration.code} needs a comment; see man/README.md')


def set_synopsis(page: Page, topic: Topic) -> None:
    page.verbatim([bold(f'#include <cluster/{topic.header}>')])
    for entry in topic.entries:
        lines = [line for each in entry.declarations if each.signature for line in prototype(each)]
        if lines:
            page.verbatim(lines)


def rules_of(topic: Topic) -> dict[str, str]:
    return {label: textwrap.dedent(' ' * len(label + '.') + text)
            for label, text in RULE.findall(topic.introduction)}


class Reference:
    """All topics, since they inherit rules from each other and refer to each other."""

    def __init__(self, topics: Sequence[Topic]) -> None:
        self.topics = {topic.name: topic for topic in sorted(topics, key=lambda each: each.name)}
        self.first_of = {topic.header: topic for topic in reversed(topics)}
        self.home_of = {declaration.name: topic for topic in topics
                        for declaration in topic.declarations
                        if declaration.name.startswith('cluster_')}
        self.home_of.update(self.topics)

    def includes(self, topic: Topic, header: str) -> bool:
        return topic.header == header or any(self.includes(self.first_of[other], header)
                                             for other in topic.includes)

    def libraries(self, topic: Topic) -> list[str]:
        """The one that it is part of, and then those that this builds on."""
        return [library for library, header in reversed(FOUNDATIONS.items())
                if self.includes(topic, header)]

    def set_index(self, page: Page) -> None:
        for library in FOUNDATIONS:
            rows = [(inline(f'{name}(3)'), inline(topic.summary))
                    for name, topic in self.topics.items() if self.libraries(topic)[0] == library]
            if rows:
                page.subsection(library)
                page.rows(rows)

    def set_rules(self, page: Page, topic: Topic) -> None:
        """A rule of its own takes the place of an inherited one, except that errors add up."""
        sources = [topic, *(self.first_of[FOUNDATIONS[each]] for each in self.libraries(topic))]
        rules = [rules_of(source) for source in sources]
        has_options = any(code == SIZE for each in topic.declarations
                          for code, _ in each.members[:1])
        for label, title in RULES.items():
            texts = list(dict.fromkeys(rule[label] for rule in rules if label in rule))
            if texts and (label != 'Structs' or has_options or label in rules[0]):
                page.section(title)
                for text in texts if label == 'Errors' else texts[:1]:
                    set_comment(page, text, ['ret', 'ret_size', 'timeout_ns'])

    def set_body(self, page: Page, topic: Topic) -> None:
        functions = [each.name for each in topic.declarations if each.is_function]
        library = self.libraries(topic)[0]

        page.section('Name')
        page.paragraph(escape(', '.join(dict.fromkeys([topic.name, *functions])) +
                              f' - {topic.summary}'))
        page.section('Library')
        page.paragraph(inline(f'{library} (`pkg-config --cflags --libs {library}`)'))
        page.section('Synopsis')
        set_synopsis(page, topic)
        page.section('Description')
        set_comment(page, RULE.sub('', topic.introduction))
        for entry in topic.entries:
            set_entry(page, entry)
        self.set_rules(page, topic)

    def set_related(self, page: Page, topic: Topic) -> None:
        """Names the pages of all that this one has mentioned."""
        words = re.findall(r'cluster_\w+', str(page))
        others = {self.home_of[word].name for word in words if word in self.home_of} - {topic.name}
        page.section('See also')
        page.paragraph(inline(', '.join([*(f'{name}(3)' for name in sorted(others)),
                                         'libcluster(7)'])))
