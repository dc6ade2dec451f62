"""Writes man(7), so that no other module has to know its macros or its escapes."""
from __future__ import annotations

import re
import textwrap
from typing import Collection, Sequence

TAG_WIDTH_MAX = 24

CHARACTERS = str.maketrans({
    '\\': r'\e', '-': r'\-', "'": r'\(aq', '`': r'\(ga', '^': r'\(ha', '~': r'\(ti', '"': r'\(dq',
})

INLINE = re.compile(r'''
    `(?P<code>[^`]+)`
  | \*\*(?P<strong>[^*]+)\*\*
  | (?<![\w*])\*(?P<emphasis>[^*\s][^*]*)(?<=\S)\*(?![\w*])
  | (?P<page>\b[a-z][\w.-]*)(?P<section>\([1-8]?\))
  | (?P<name>(?<![\w-])(-E[A-Z0-9]+|--[a-z][a-z-]*|\$?[A-Z]+_[A-Z0-9_]+\*?|SIG[A-Z]{3,}|NULL
                       |cluster_\w+))
  | (?P<word>\*?\w+('\w+)?)
  | (?P<other>.)
''', re.VERBOSE)


def escape(text: str) -> str:
    """Keeps each character as it is typed, so that it can be searched for and copied."""
    return re.sub(r'[^\0-\x7f]', lambda wide: rf'\[u{ord(wide[0]):04X}]',
                  text.translate(CHARACTERS))


def bold(text: str) -> str:
    return rf'\fB{escape(text)}\fR'


def italic(text: str) -> str:
    return rf'\fI{escape(text)}\fR'


def inline(text: str, variables: Collection[str] = ()) -> str:
    """Sets prose: what is typed literally is bold, and `variables` are in italics."""
    def style(match: re.Match[str]) -> str:
        code, word = match['code'], match['word']
        if code:
            return italic(code) if code.lstrip('*') in variables else bold(code)
        if match['page']:
            return bold(match['page']) + match['section']
        if match['emphasis']:
            return italic(match['emphasis'])
        if word:
            # A variable that is also an English word counts only between backticks.
            unmistakable = word.isupper() or re.search(r'_|^\*?ret$|^arg[cv]$', word)
            return italic(word) if unmistakable and word.lstrip('*') in variables else word
        return escape(match['other']) if match['other'] else bold(match['strong'] or match['name'])

    return INLINE.sub(style, ' '.join(text.split()))


def usage(text: str) -> str:
    """Sets a command line: words in capitals stand for values, and the rest is typed as it is."""
    def style(match: re.Match[str]) -> str:
        if match[0].isupper():
            return italic(match[0])
        return bold(match[0]) if match[1] else escape(match[0])

    unbroken = re.sub(r'(--[a-z-]+) (?=[A-Za-z])', '\\1\0', text)
    return re.sub(r'([\w-]+)|[^\0]', style, unbroken).replace('\0', r'\ ')


class Page:
    """One manual page. Its methods take text that is already set, except for titles and code."""

    def __init__(self, name: str, section: str, date: str, version: str) -> None:
        self.lines = [f'.TH {escape(name.upper())} {section} {date} "libcluster {version}"',
                      '.nh', '.ad l']

    def __str__(self) -> str:
        return '\n'.join(self.lines) + '\n'

    def section(self, title: str) -> None:
        self.lines.append(f'.SH "{escape(title.upper())}"')

    def subsection(self, title: str) -> None:
        self.lines.append(f'.SS "{escape(title)}"')

    def paragraph(self, text: str) -> None:
        self._space()
        self._text(text)

    def item(self, tags: Sequence[str], text: str = '') -> None:
        """A paragraph that is indented below its tags."""
        self._space()
        for tag in tags:
            self.lines += ['.br'] if self.lines[-1][0] != '.' else []
            self._text(tag)
        if text:
            self.indent()
            self._text(text)
            self.outdent()

    def rows(self, rows: Sequence[tuple[str, str]]) -> None:
        """A list of tags and their texts: side by side if the tags are short enough for that."""
        width = max(len(re.sub(r'\\f.|\\\(.|\\', '', tag)) for tag, _ in rows) + 2
        for number, (tag, text) in enumerate(rows):
            if width > TAG_WIDTH_MAX:
                self.item([tag], text)
                continue
            self.lines += ['.PD 0'] if number == 1 else []
            self.lines += [f'.TP {width}n', r'\&' + tag]
            self._text(text)
        self.lines += ['.PD'] if len(rows) > 1 and width <= TAG_WIDTH_MAX else []

    def bullet(self, text: str) -> None:
        self.lines.append(r'.IP \(bu 2')
        self._text(text)

    def hanging(self, text: str) -> None:
        """A paragraph whose later lines are indented, as for a long command line."""
        self._space()
        self.lines += ['.in +4n', '.ti -4n']
        self._text(text)
        self.lines.append('.in -4n')

    def verbatim(self, lines: Sequence[str]) -> None:
        self._space()
        self.lines += ['.nf', *(r'\&' + line for line in lines), '.fi']

    def code(self, lines: Sequence[str]) -> None:
        self._space()
        self.indent()
        self.verbatim([escape(line) for line in lines])
        self.outdent()

    def indent(self) -> None:
        self.lines.append('.RS 4')

    def outdent(self) -> None:
        self.lines.append('.RE')

    def _space(self) -> None:
        if not self.lines[-1].startswith(('.SH', '.SS', '.RS')):
            self.lines.append('.PP')

    def _text(self, text: str) -> None:
        # A line must not end inside an escaped space, nor begin like a request.
        for line in textwrap.wrap(text.replace(r'\ ', '\0'), 72, break_long_words=False,
                                  break_on_hyphens=False):
            line = re.sub(r'(?<=[.?!:)])$', r'\\&', line.replace('\0', r'\ '))
            self.lines.append(r'\&' + line if line[0] in ".'" else line)
