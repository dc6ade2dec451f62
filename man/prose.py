"""Sets the Markdown of docs/ and man/.

General converters keep tables as tables, which are unreadable in 80 columns, and links as paths
that lead nowhere. Here a table becomes a list, and a link names a manual page where there is one.
"""
from __future__ import annotations

import re
import textwrap
from pathlib import PurePath
from typing import Callable

from roff import Page, inline

PAGES = {
    'clusterctl.md': 'clusterctl(1)',
    'library.md': 'libcluster(7)',
    'manifest.md': 'cluster-manifest(5)',
    'policies.md': 'cluster-policy(5)',
}

BLOCK = re.compile(r'''
    ^```\w*\n(?P<fenced>(?s:.*?))^```$
  | ^<!--(?s:.*?)-->$
  | ^(?P<level>\#+)\ (?P<title>.*)
  | ^@(?P<directive>.*)
  | (?P<indented>(^\ {4}.*\n)+)
  | (?P<table>(^\|.*\n)+)
  | ^(-|\d+\.)\ (?P<bullet>.*\n(\ +\S.*\n)*)
  | (?P<paragraph>(^.+\n)+)
''', re.VERBOSE | re.MULTILINE)


def unlink(link: re.Match[str]) -> str:
    text, target = link[1], PurePath(link[2].partition('#')[0])
    if not target.name or text.endswith((target.name, target.name + '/')):
        return text
    place = PAGES.get(target.name) or f'*{str(target).replace("../", "")}*'
    return f'{text} ({place})'


def text(markdown: str) -> str:
    return inline(re.sub(r'\[([^][]+)\]\(([^)]+)\)', unlink, markdown))


def table(page: Page, source: str) -> None:
    """The first column gives the tags. A default joins its tag, and other columns are named."""
    heads, _, *rows = ([cell.strip().replace(r'\|', '|') for cell in re.split(r'(?<!\\)\|', line)]
                       [1:-1] for line in source.splitlines())
    if len(heads) == 2:
        page.rows([(text(tag), text(body)) for tag, body in rows])
        return

    for tag, *cells in rows:
        named = {head: cell for head, cell in zip(heads[1:], cells) if cell}
        default = named.pop('Default', None)
        if default:
            tag += ' (required)' if default == 'required' else f' (default: {default})'
        first, *others = named.items()
        body = [first[1], *(f'{head}: {cell}' for head, cell in others)]
        page.item([text(tag)], text(' '.join(part.rstrip('.') + '.' for part in body)))


def render(page: Page, markdown: str, directive: Callable[[str], None]) -> None:
    """Sets a document, without its title. A line that starts with @ goes to `directive`."""
    for block in BLOCK.finditer(markdown):
        if block['fenced'] or block['indented']:
            page.code(textwrap.dedent(block['fenced'] or block['indented']).splitlines())
        elif block['level'] == '##':
            page.section(block['title'].replace('`', ''))
        elif block['level'] and block['level'] != '#':
            page.subsection(block['title'].replace('`', ''))
        elif block['directive']:
            directive(block['directive'])
        elif block['table']:
            table(page, block['table'])
        elif block['bullet']:
            page.bullet(text(block['bullet']))
        elif block['paragraph']:
            page.paragraph(text(block['paragraph']))
