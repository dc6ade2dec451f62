"""Reads the public headers: their declarations, and the comments that go with them.

This is no parser of C. It relies on the layout that clang-format keeps, and refuses the rest.
"""
from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass, field
from pathlib import PurePath

COMMENT = r'/\*(?:[^*]|\*(?!/))*\*/'
PART = re.compile(rf'''
    (?P<skipped>\#ifdef\ __cplusplus(?s:.*?)\#endif | \#(ifndef|endif|include).* | \#define\ \w+$
               | CLUSTER_(BEGIN|END)_DECLS)\n
  | (?P<comment>{COMMENT})\n
  | (?P<code>\#define\ (?:\\\n|.)*? | \w[^;{{]*(\{{(?s:.*?)^\}}[^;]*)?;)
    (\ +(?P<beside>{COMMENT}))?\n
  | (?P<blank>\n)
''', re.VERBOSE | re.MULTILINE)
MEMBER = re.compile(rf'^ +(?:({COMMENT})|(\w[^;,]*)[;,](?: +({COMMENT}))?)$', re.MULTILINE)
OPENING = re.compile(r'(cluster_\w+) - (.*)((?s:.*))')
CALLABLE = re.compile(r'[\w ]+[ *]+(\(\*)?(?P<name>\w+)\)?\((?P<parameters>.*)\);')


@dataclass
class Declaration:
    code: str  # on one line, and without the members of a struct or an enum
    comment: str  # the one beside it
    members: list[tuple[str, str]]  # code and comment; a comment among them has no code

    @property
    def signature(self) -> re.Match[str] | None:
        return None if self.code.startswith('#') else CALLABLE.fullmatch(self.code)

    @property
    def is_function(self) -> bool:
        return bool(self.signature) and not self.code.startswith('typedef')

    @property
    def is_handle(self) -> bool:
        return self.code == f'typedef struct {self.name} {self.name};' and not self.members

    @property
    def name(self) -> str:
        """It is empty for an enum that has none."""
        names = re.findall(r'\bcluster_\w+|\bCLUSTER_\w+', self.code)
        return self.signature['name'] if self.signature else ''.join(names[:1])

    @property
    def parameters(self) -> list[str]:
        listed = self.signature['parameters'] if self.signature else 'void'
        return [] if listed == 'void' else listed.split(', ')


@dataclass
class Entry:
    """A comment with the declarations right below it. Either may be missing."""
    comment: str = ''
    declarations: list[Declaration] = field(default_factory=list)


@dataclass
class Topic:
    """What becomes one page."""
    name: str
    summary: str
    header: str
    includes: list[str]
    introduction: str
    entries: list[Entry] = field(default_factory=list)

    @property
    def declarations(self) -> list[Declaration]:
        return [declaration for entry in self.entries for declaration in entry.declarations]


def uncomment(comment: str | None) -> str:
    inside = (comment or '')[2:-2]
    return textwrap.dedent(re.sub(r'(?m)^ *\*( |$)', '', inside)).strip()


def one_line(text: str) -> str:
    return ' '.join(text.replace('\\\n', '').split())


def declare(code: str, beside: str | None) -> Declaration:
    body = re.search(r'(?s)\{\n(.*)\}', code)
    members = [(one_line(member[2] or ''), one_line(uncomment(member[1] or member[3])))
               for member in MEMBER.finditer(body[1] if body else '')]
    outside = code.replace(body[0], '') if body else re.sub(r'\s+__attribute__.*\)', '', code)
    return Declaration(one_line(outside), uncomment(beside), members)


def read_entries(name: str, source: str) -> list[Entry]:
    entries = [Entry()]
    position = 0
    while position < len(source):
        part = PART.match(source, position)
        if not part:
            line = source.count('\n', 0, position) + 1
            raise ValueError(f'{name}:{line}: this is no comment or declaration that the manual '
                             'knows; see man/README.md')
        position = part.end()
        if part['code']:
            entries[-1].declarations.append(declare(part['code'], part['beside']))
        else:
            entries.append(Entry(uncomment(part['comment'])))
    return [entry for entry in entries if entry.comment or entry.declarations]


def read_topics(path: PurePath, source: str) -> list[Topic]:
    includes = re.findall(r'#include <cluster/(.*)>', source)
    topics: list[Topic] = []
    for entry in read_entries(path.name, source):
        opening = OPENING.match(entry.comment)
        if opening:
            topics.append(Topic(opening[1], opening[2], path.name, includes, opening[3].strip()))
        elif topics:
            topics[-1].entries.append(entry)
        elif entry.declarations:
            raise ValueError(f'{path.name}: no comment opens a page before '
                             f'{entry.declarations[0].name}; see man/README.md')
    return topics
