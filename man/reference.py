"""Sets the pages of section 3, each from one topic of a header."""
from __future__ import annotations

import re
import textwrap
from typing import Collection, Sequence

from headers import Declaration, Entry, Topic
from roff import Page, bold, escape, inline, italic

WIDTH = 71  # what man leaves of 80 columns

# A paragraph that starts with one of these words is a rule, and has a section of its own.
RULES = {
    'Errors': 'Return value',
    'Waiting': 'Blocking',
    'Threads': 'Thread safety',
    'Fork': 'Fork safety',
}
RULE = re.compile(rf'^({"|".join(RULES)})\. +(.*\n?(?:^ +\S.*\n?)*)', re.MULTILINE)
ROW = re.compile(r'^  (-E[A-Z0-9]+(?=\s+[^-])|\S.*?(?=  |$))\s+(.*(?:\n {4,}.*)*)', re.MULTILINE)
PARAMETER = re.compile(r'(\w+)(?=(\[\w*\])?$)')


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
        arguments = ', '.join(map(italic, variables_of([declaration])))
        return f'{bold(declaration.name)}({arguments})'
    if declaration.code.startswith('#'):
        return escape(declaration.code).replace(declaration.name, bold(declaration.name), 1)
    kind = 'enum' if 'enum' in declaration.code.split() else 'struct'
    return f'{kind} {bold(declaration.name)}' if declaration.name else kind


def set_comment(page: Page, comment: str, variables: Collection[str] = ()) -> None:
    for run in re.finditer(r'(^ .*\n?)+|(^\S.*\n?)+', comment, re.MULTILINE):
        rows = ROW.findall(run[0])
        if not run[1]:
            page.paragraph(inline(run[0], variables))
        elif rows:
            page.rows([(inline(name), inline(said, variables)) for name, said in rows])
        else:
            page.code(textwrap.dedent(run[0]).splitlines())


def set_members(page: Page, declaration: Declaration) -> None:
    fields = [name for code, _ in declaration.members for name, _ in PARAMETER.findall(code)]
    for code, comment in declaration.members:
        if not code:
            page.paragraph(inline(comment, fields))
        elif code.startswith('CLUSTER_'):
            page.item([inline(code)], inline(comment))
        else:
            page.item([PARAMETER.sub(r'\\fI\1\\fR', code)], inline(comment, fields))


def set_entry(page: Page, entry: Entry) -> None:
    if not entry.declarations:
        if '.' in entry.comment:
            set_comment(page, entry.comment)
        else:
            page.subsection(entry.comment)
    elif not entry.comment:
        for declaration in entry.declarations:
            page.item([tag(declaration)], inline(declaration.comment))
            if declaration.members:
                page.indent()
                set_members(page, declaration)
                page.outdent()
    else:
        page.item([tag(declaration) for declaration in entry.declarations])
        page.indent()
        set_comment(page, entry.comment, variables_of(entry.declarations))
        for declaration in entry.declarations:
            if not re.search(r'fields.* are private', entry.comment):
                set_members(page, declaration)
        page.outdent()


class Reference:
    """All topics, since they inherit from each other and refer to each other."""

    def __init__(self, topics: Sequence[Topic]) -> None:
        self.topics = topics

    def names(self, topic: Topic) -> list[str]:
        """All that its page is found under."""
        functions = [each.name for each in topic.declarations if each.is_function]
        return list(dict.fromkeys([topic.name, *functions]))

    def lineage(self, topic: Topic) -> list[Topic]:
        """The topic, and then those that it builds on, nearest first."""
        parents = [other for other in self.topics if other.header in topic.includes]
        return [topic, *(self.lineage(parents[0]) if parents else [])]

    def library(self, topic: Topic) -> str:
        actors = any(other.header == 'actor.h' for other in self.lineage(topic))
        return 'libcluster-actor' if actors else 'libcluster'

    def related(self, topic: Topic) -> list[str]:
        said = ' '.join([topic.introduction, *(entry.comment for entry in topic.entries),
                         *(declaration.code for declaration in topic.declarations)])
        words = set(re.findall(r'\w+', said))
        return sorted(other.name for other in self.topics if other is not topic and (
            other in self.lineage(topic) or words.intersection(self.names(other))))

    def set_index(self, page: Page, library: str) -> None:
        page.rows([(inline(f'{topic.name}(3)'), inline(topic.summary))
                   for topic in self.topics if self.library(topic) == library])

    def set_page(self, page: Page, topic: Topic) -> None:
        library = self.library(topic)

        page.section('Name')
        page.paragraph(escape(f'{", ".join(self.names(topic))} - {topic.summary}'))
        page.section('Library')
        page.paragraph(inline(f'{library} (`pkg-config --cflags --libs {library}`)'))

        page.section('Synopsis')
        page.verbatim([bold(f'#include <cluster/{topic.header}>')])
        for entry in topic.entries:
            lines = [line for each in entry.declarations if each.signature
                     for line in prototype(each)]
            if lines:
                page.verbatim(lines)

        page.section('Description')
        set_comment(page, RULE.sub('', topic.introduction))
        for entry in topic.entries:
            set_entry(page, entry)

        rules = {label: text for other in reversed(self.lineage(topic))
                 for label, text in RULE.findall(other.introduction)}
        for label, title in RULES.items():
            page.section(title)
            page.paragraph(inline(rules[label]))

        page.section('See also')
        page.paragraph(inline(', '.join([*(f'{name}(3)' for name in self.related(topic)),
                                         'libcluster(7)'])))
