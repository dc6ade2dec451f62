"""Writes man(7), so that no other module has to know its macros or its escapes."""
from __future__ import annotations

import re
import textwrap
from typing import Collection, Sequence

WIDTH = 71  # what man leaves of 80 columns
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


def width_of(text: str) -> int:
    """Of text that is already set."""
    return len(re.sub(r'\\f.|\\\(.|\\', '', text))


def fold(line: str, continuation: str) -> list[str]:
    """Breaks code at spaces outside quotes, and after a comma if that is not too early."""
    margin = ' ' * (len(line) - len(line.lstrip()) + 8)
    width = WIDTH - 4
    parts = []
    while len(line) > width:
        spaces = [word.end() for word in re.finditer(r'''("[^"]*"|'[^']*'|\S)+''', line)
                  if len(margin) < word.end() <= width - len(continuation)]
        if not spaces:
            break
        commas = [at for at in spaces if line[at - 1] == ',' and at > width // 3]
        at = (commas or spaces)[-1]
        parts.append(line[:at] + continuation)
        line = margin + line[at:].lstrip()
    return [*parts, line]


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
            self._hang(tag, 8)
        if text:
            self.indent()
            self._text(text)
            self.outdent()

    def rows(self, rows: Sequence[tuple[str, str]]) -> None:
        """A list of texts beside their tags, with no space between them if all are short."""
        widths = [width_of(tag) + 2 for tag, _ in rows]
        width = max([each for each in widths if each <= TAG_WIDTH_MAX], default=4)
        dense = len(rows) > 1 and all(width_of(text) < 2 * (WIDTH - width) for _, text in rows)
        for number, (tag, text) in enumerate(rows):
            self.lines += ['.PD 0'] if dense and number == 1 else []
            self.lines += [f'.TP {width}n', r'\&' + tag]
            self._text(text)
        self.lines += ['.PD'] if dense else []

    def bullet(self, text: str) -> None:
        self.lines.append(r'.IP \(bu 2')
        self._text(text)

    def hanging(self, text: str) -> None:
        """A paragraph whose later lines are indented, as for a long command line."""
        self._space()
        self._hang(text, 4)

    def verbatim(self, lines: Sequence[str]) -> None:
        self._space()
        self.lines += ['.nf', *(r'\&' + line for line in lines), '.fi']

    def code(self, source: str, shell: bool = False) -> None:
        """An example, folded to fit. A line for the shell, or after its prompt, stays valid."""
        # What was folded for a wider page is folded anew.
        source = re.sub(rf'(?m)^(.{{{WIDTH - 4},}},)\n +', r'\1 ', textwrap.dedent(source))
        self._space()
        self.indent()
        self.verbatim([escape(part) for line in source.strip('\n').splitlines()
                       for part in fold(line, ' \\' if shell or line[:2] == '$ ' else '')])
        self.outdent()

    def indent(self) -> None:
        self.lines.append('.RS 4')

    def outdent(self) -> None:
        self.lines.append('.RE')

    def _space(self) -> None:
        if not self.lines[-1].startswith(('.SH', '.SS', '.RS')):
            self.lines.append('.PP')

    def _hang(self, text: str, depth: int) -> None:
        self.lines += [f'.in +{depth}n', f'.ti -{depth}n']
        self._text(text)
        self.lines.append('.in')

    def _text(self, text: str) -> None:
        # A line must not end inside an escaped space or like a sentence, nor begin like a request.
        for line in textwrap.wrap(text.replace(r'\ ', '\0'), 72, break_long_words=False,
                                  break_on_hyphens=False):
            line = re.sub(r'[].?!:)](\\f.)?$', r'\g<0>\\&', line.replace('\0', r'\ '))
            self.lines.append(r'\&' + line if line[0] in ".'" else line)
