"""Sets what clusterctl and clusterd print for --help."""
from __future__ import annotations

import re
import subprocess
from typing import Sequence

from roff import Page, bold, inline, usage

ENTRY = re.compile(r'^  (\S.*?)(?:  +|\n {4,})(\S.*(?:\n {4,}\S.*)*)', re.MULTILINE)


def entries(block: str) -> list[tuple[str, str]]:
    """The options or commands that a block lists, each with what is said of it."""
    return [(name, ' '.join(said.split())) for name, said in ENTRY.findall(block)]


def sentence(text: str) -> str:
    return text[0].upper() + text[1:].rstrip('.') + '.'


class Help:
    """One help text: a usage line, paragraphs, and lists under titles such as "Options:"."""

    def __init__(self, command: Sequence[str]) -> None:
        self.command = command
        output = subprocess.run([*command, '--help'], check=True, stdout=subprocess.PIPE,
                                encoding='utf-8').stdout
        first, *blocks = output.strip().split('\n\n')
        self.usage = ' '.join(first.split()[1:])
        self.variables = set(re.findall(r'\b[A-Z]+\b', self.usage))
        self.paragraphs: list[str] = []
        self.lists: dict[str, str] = {}
        for block in blocks:
            title, _, rest = block.partition(':\n')
            if '\n' not in title and re.fullmatch(r'(  .*\n?)+', rest):
                self.lists[title] = rest
            elif not self.lists:
                self.paragraphs.append(block)

    def set_usage(self, page: Page) -> None:
        page.hanging(usage(self.usage))

    def set_description(self, page: Page) -> None:
        for paragraph in self.paragraphs:
            for run in re.finditer(r'(^  .*\n?)+|(^\S.*\n?)+', paragraph, re.MULTILINE):
                if run[1]:
                    page.code(run[0])
                else:
                    page.paragraph(inline(run[0], self.variables))

    def set_options(self, page: Page, but: Sequence[str] = ()) -> None:
        for option, said in entries(self.lists.get('Options', '')):
            if option.split()[-1] not in but:
                page.item([usage(option)], inline(sentence(said), self.variables))

    def command_lists(self) -> dict[str, list[tuple[str, str]]]:
        return {title: entries(block) for title, block in self.lists.items()
                if title not in ('Options', 'Examples')}

    def set_overview(self, page: Page) -> None:
        for title, commands in self.command_lists().items():
            page.subsection(title.capitalize())
            page.rows([(bold(name), inline(sentence(said))) for name, said in commands])

    def set_commands(self, page: Page) -> None:
        for commands in self.command_lists().values():
            for name, summary in commands:
                command = Help([*self.command, name])
                page.subsection(name)
                command.set_usage(page)
                if command.paragraphs != [sentence(summary)]:
                    page.paragraph(inline(sentence(summary)))
                command.set_description(page)
                command.set_options(page, but=['--help', '--json'])
                if 'Examples' in command.lists:
                    page.paragraph('For example:')
                    page.code(command.lists['Examples'], shell=True)
