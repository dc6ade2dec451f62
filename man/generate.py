"""Writes one section of the manual into a folder. README.md says where each page comes from."""
from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import prose
from headers import read_topics
from helptext import Help
from reference import Reference
from roff import Page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent


class Manual:
    def __init__(self, version: str, headers: list[Path], program: list[str]) -> None:
        self.version = version
        self.sources = {HERE, HERE / 'examples', *HERE.glob('*.py')}
        self.help = Help(program) if program else None
        self.reference = Reference([topic for header in headers
                                    for topic in read_topics(header, self.read(header))])

    def read(self, path: Path) -> str:
        self.sources.add(path)
        return path.read_text(encoding='utf-8')

    def new_page(self, name: str, section: str) -> Page:
        built = time.gmtime(int(os.environ.get('SOURCE_DATE_EPOCH', time.time())))
        return Page(name, section, time.strftime('%Y-%m-%d', built), self.version)

    def render(self, page: Page, markdown: str) -> None:
        prose.render(page, markdown, lambda line: self.follow(page, *line.split(maxsplit=1)))

    def excerpt(self, name: str) -> str:
        """The table or paragraph of docs/ that is marked with this name."""
        mark = f'<!-- man: {name} -->'
        for path in sorted(ROOT.glob('docs/*.md')):
            rest = self.read(path).partition(mark)[2]
            if rest:
                return rest.strip().split('\n\n')[0] + '\n'
        raise ValueError(f'no page in docs/ has the line {mark}; put it back above what it marked')

    def example(self, path: Path) -> str:
        """A C file without its opening comment, or the first C in a page of docs/."""
        pattern = r'^```c\b.*?\n(.*?)^```' if path.suffix == '.md' else r'^(#include.*)'
        found = re.search(pattern, self.read(path), re.DOTALL | re.MULTILINE)
        if not found:
            raise ValueError(f'{path} holds no program for the manual to show')
        return found[1]

    def follow(self, page: Page, directive: str, argument: str = '') -> None:
        if directive == 'include':
            self.render(page, self.read(ROOT / argument))
        elif directive == 'excerpt':
            self.render(page, self.excerpt(argument))
        elif directive == 'example':
            page.code(self.example(ROOT / argument))
        elif directive == 'help' and self.help:
            getattr(self.help, f'set_{argument}')(page)
        elif directive == 'index':
            self.reference.set_index(page)
        else:
            raise ValueError(f'@{directive} means nothing here; see man/README.md')

    def library_pages(self) -> dict[str, str]:
        """The text of each file, by its name. Most only lead to the page of their topic."""
        files = {f'{name}.3': f'.so man3/{topic.name}.3\n'
                 for name, topic in self.reference.home_of.items()}
        for name, topic in self.reference.topics.items():
            page = self.new_page(name, '3')
            self.reference.set_body(page, topic)
            for examples in HERE.glob(f'examples/{name}.md'):
                page.section('Examples')
                self.render(page, self.read(examples))
            self.reference.set_related(page, topic)
            files[f'{name}.3'] = str(page)
        return files

    def other_pages(self, section: str) -> dict[str, str]:
        files = {}
        for template in HERE.glob(f'*.{section}.md'):
            page = self.new_page(Path(template.stem).stem, section)
            self.render(page, self.read(template))
            files[template.stem] = str(page)
        return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--version', required=True, help="the project's")
    parser.add_argument('--output', required=True, type=Path, help='a folder such as man3')
    parser.add_argument('--depfile', required=True, type=Path, help='to list what was read in')
    parser.add_argument('--headers', nargs='*', default=[], type=Path)
    parser.add_argument('--program', nargs=argparse.REMAINDER, help='the one to ask for its help')
    options = parser.parse_args()

    try:
        manual = Manual(options.version, options.headers, options.program)
        section = options.output.name[-1]
        files = manual.library_pages() if section == '3' else manual.other_pages(section)
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"can't write {options.output}: {error}\n-Dman=disabled builds without the manual")

    shutil.rmtree(options.output, ignore_errors=True)
    options.output.mkdir()
    for name, text in files.items():
        (options.output / name).write_text(text, encoding='ascii')

    target, *sources = (re.sub(r'([ #])', r'\\\1', str(path)).replace('$', '$$')
                        for path in [options.output, *sorted(manual.sources)])
    options.depfile.write_text(f'{target}: {" ".join(sources)}\n', encoding='utf-8')


if __name__ == '__main__':
    main()
