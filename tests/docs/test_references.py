#!/usr/bin/python3
"""What the manual points at is there: pages, headings, functions, commands, options and tests."""

import functools
import os
import re
import subprocess
import unittest

from manual import ROOT, Page, pages

PAGES = pages()


@functools.cache
def anchors(path):
    return set(Page(path).anchors())


def words_in(*patterns):
    files = (path for pattern in patterns for path in ROOT.glob(pattern))
    return {word for path in files for word in re.findall(r"\w+", path.read_text())}


@functools.cache
def help_for(command):
    """Empty if there is no such command."""
    done = subprocess.run(
        [os.environ["CLUSTERCTL"], command, "--help"], capture_output=True, text=True
    )
    return done.stdout if done.returncode == 0 else ""


def mentions(pattern):
    for page in PAGES:
        for text in page.code():
            for found in re.findall(pattern, text, flags=re.MULTILINE):
                yield page.path.name, found


class References(unittest.TestCase):
    def assert_all(self, results):
        """Takes (page, what it says, whether that holds), of which there must be some."""
        results = list(results)
        self.assertTrue(results)
        wrong = sorted({f"{page}: {what}" for page, what, holds in results if not holds})
        self.assertFalse(wrong, "\n" + "\n".join(wrong))

    def test_links_lead_to_files_and_headings(self):
        def resolves(page, link):
            file, _, anchor = link.partition("#")
            target = page.path.parent / file if file else page.path
            return target.exists() and (not anchor or anchor in anchors(target.resolve()))

        self.assert_all(
            (page.path.name, link, resolves(page, link))
            for page in PAGES
            for link in page.links()
            if not link.startswith("https://")
        )

    def test_the_readme_links_every_page(self):
        readme, *rest = PAGES
        self.assert_all(
            ("README.md", page.path.name, f"docs/{page.path.name}" in readme.links())
            for page in rest
        )

    def test_functions_are_in_the_headers(self):
        declared = words_in("include/cluster/*.h")
        self.assert_all(
            (page, name, name in declared) for page, name in mentions(r"\b(cluster_\w+)\(")
        )

    def test_commands_and_options_are_in_the_help(self):
        self.assert_all(
            (page, f"clusterctl {command} {word}", word in re.findall(r"[\w-]+", help_for(command)))
            for page, (command, rest) in mentions(r"(?:^|\$ |\()\s*clusterctl ([a-z][a-z-]*)(.*)")
            for word in [command, *re.findall(r"--[a-z-]+", re.split(r" -- |[|)#]", rest)[0])]
        )

    def test_the_threat_models_tests_exist(self):
        defined = words_in("tests/integration/test_*.c")
        self.assert_all(
            (page, name, name in defined)
            for page, name in mentions(r"^[a-z]+(?:_[a-z0-9]+){4,}$")
            if page == "threat-model.md"
        )


if __name__ == "__main__":
    unittest.main()
