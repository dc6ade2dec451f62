"""Sets the Markdown of docs/ and man/.

General converters keep tables as tables, which are unreadable in 80 columns, and links as paths
that lead nowhere. Here a table becomes a list, and a link names a manual page where there is one.
"""
from __future__ import annotations

import posixpath
import re
from typing import Callable

from roff import Page, inline

PAGES = {
    'docs/clusterctl.md': 'clusterctl(1)',
    'docs/library.md': 'libcluster(7)',
    'docs/manifest.md': 'cluster-manifest(5)',
    'docs/policies.md': 'cluster-policy(5)',
}
UNNAMED_COLUMNS = {'Does', 'Holds', 'Limit', 'Meaning'}

BLOCK = re.compile(r'''
    ^```(?P<language>\w*).*\n(?P<fenced>(?s:.*?))^```$
  | ^<!--(?s:.*?)-->$
  | ^(?P<level>\#+)\ (?P<title>.*)
  | ^@(?P<directive>.*)
  | (?P<indented>(^\ {4}.*\n)+)
  | (?P<table>(^\|.*\n)+)
  | ^(-|\d+\.)\ (?P<bullet>.*\n(\ +\S.*\n)*)
  | (?P<paragraph>(^.+\n)+)
''', re.VERBOSE | re.MULTILINE)


def unlink(link: re.Match[str]) -> str:
    label, target = link[1], link[2].partition('#')[0]
    if not target:
        return label

    path = target if '://' in target else posixpath.normpath(f'docs/{target}')
    place = PAGES.get(path, f'*{path}*')
    is_file_name = re.search(r'[./]', label) and path.endswith(label.strip('`/'))
    return place if is_file_name else f'{label} ({place})'


def text(markdown: str) -> str:
    return inline(re.sub(r'\[([^][]+)\]\(([^)]+)\)', unlink, markdown))


def table(page: Page, source: str) -> None:
    """The first column gives the tags. A default joins its tag, and other columns are named."""
    heads, _, *rows = ([cell.strip().replace(r'\|', '|') for cell in re.split(r'(?<!\\)\|', line)]
                       [1:-1] for line in source.splitlines())
    if ' ' in heads[0]:
        page.paragraph(text(heads[0] + ':'))
    if len(heads) == 2:
        page.rows([(text(tag), text(body)) for tag, body in rows])
        return

    for tag, *cells in rows:
        columns = dict(zip(heads[1:], cells))
        default = columns.pop('Default', '')
        if default:
            tag += ' (required)' if default == 'required' else f' (default: {default})'
        parts = [cell if head in UNNAMED_COLUMNS else f'{head}: {cell}'
                 for head, cell in columns.items() if cell]
        page.item([text(tag)], text(' '.join(part.rstrip('.') + '.' for part in parts)))


def render(page: Page, markdown: str, directive: Callable[[str], None]) -> None:
    """Sets a document, without its title. A line that starts with @ goes to `directive`."""
    for block in BLOCK.finditer(markdown):
        if block['fenced'] or block['indented']:
            page.code(block['fenced'] or block['indented'], shell=block['language'] == 'sh')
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
