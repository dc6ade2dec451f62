#!/usr/bin/python3
"""Runs the manual's fenced blocks outside the checkout, against an installed libcluster."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import blocks
from manual import ROOT, Mistake, Page, pages

# Pages that must be refused, by the words of the refusal.
WRONG = {
    "mark this block": "```\nanything\n```",
    "a whole program": "```c\nint x;\n```",
    "undeclared": "```c\nint main(void) { return x; }\n```",
    "exited with 3": "```c\nint main(void) { return 3; }\n```",
    "no console block builds": "```c unused.c\nint main(void) {}\n```",
    "does not have these lines": "```c examples/echo/plugin.c\nint x;\n```",
    "clusterctl check": "```yaml\nversion: 1\n```",
    "Expecting": "```json\n{\n```",
    "printed:\n2": "```console\n$ echo 2\n3\n```",
    "printed:\nmore": "```console\n$ echo more\n```",
    "exited with 1": "```console\n$ false\n```",
    "exited with 0": "```console\n$ true # fails\n```",
}


def install(stage):
    """Returns the environment of a user who has installed the build in `stage`."""
    subprocess.run(
        ["meson", "install", "-C", os.environ["BUILD_ROOT"], "--destdir", stage]
        + ["--no-rebuild", "--quiet"],
        check=True,
    )
    pkgconfig = next(stage.rglob("libcluster.pc")).parent
    programs = next(stage.rglob("bin/clusterctl")).parent
    return {
        "EXAMPLES": str(stage / "examples"),
        "LANG": "C.UTF-8",
        "LD_LIBRARY_PATH": str(pkgconfig.parent),
        "LD_RUN_PATH": str(pkgconfig.parent),
        "PATH": f"{programs}:/usr/bin:/bin",
        "PKG_CONFIG_PATH": str(pkgconfig),
        "PKG_CONFIG_SYSROOT_DIR": str(stage),
    }


class Blocks(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        os.umask(0o022)
        cls.work = Path(cls.enterClassContext(tempfile.TemporaryDirectory(prefix="docs-")))
        cls.work.chmod(0o755)
        cls.environment = install(cls.work / "stage")
        subprocess.run(["cp", "-r", ROOT / "examples", cls.environment["EXAMPLES"]], check=True)

    def test_every_block_does_what_its_page_says(self):
        for page in pages():
            if page.fences():
                with self.subTest(page.path.name):
                    blocks.check_page(page, self.work / page.path.stem, self.environment)

    def test_a_wrong_block_is_refused(self):
        for number, (words, text) in enumerate(WRONG.items()):
            path = self.work / "wrong.md"
            path.write_text(text + "\n")
            with self.subTest(text), self.assertRaisesRegex(Mistake, words):
                blocks.check_page(Page(path), self.work / f"wrong-{number}", self.environment)


if __name__ == "__main__":
    unittest.main()
