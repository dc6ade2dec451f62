#!/usr/bin/python3
"""Installs the manual, and reads it through man(1) at 80 columns as a user does.

What must be in it is taken from the version scripts, the schemas and the option tables, which the
generator does not read.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
MARKUP = r"`|\]\(|\*\*\w+\*\*|\\f[BIR]|^ *(\||<!--|@\w+ |##)"
FOREIGN_PAGES = {"malloc(3)", "minisign(1)", "posix_spawnp(3)", "printf(3)"}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


def sections(text):
    parts = re.split(r"(?m)^([A-Z][A-Z ]*)\n", text)
    return dict(zip(parts[1::2], parts[2::2]))


def exported(script):
    return re.findall(r"(?m)^ +(\w+);$", (SOURCE / script).read_text())


def keys_of(schema):
    if isinstance(schema, list):
        return {key for each in schema for key in keys_of(each)}
    if isinstance(schema, dict):
        return set(schema.get("properties", ())) | keys_of(list(schema.values()))
    return set()


class Case(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(tempfile.mkdtemp())
        cls.addClassCleanup(shutil.rmtree, cls.folder)

    def succeeds(self, *command, **options):
        result = run(*command, **options)
        self.assertEqual((result.returncode, result.stderr), (0, ""), result.stdout)
        return result.stdout


class Installed(Case):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        run("meson", "install", "-C", os.environ["BUILD_ROOT"], "--no-rebuild", "--tags", "man",
            "--destdir", cls.folder, check=True)
        cls.root = next(cls.folder.rglob("man1")).parent
        cls.files = [path for path in sorted(cls.root.glob("*/*"))
                     if not path.read_text().startswith(".so ")]

        # This is how lintian runs it.
        cls.environment = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8", "MANROFFSEQ": "",
                           "MANWIDTH": "80", "MANPATH": str(cls.root)}
        cls.formatted = {
            path.name: run("man", "--warnings", "-E", "UTF-8", "-l", path, env=cls.environment)
            for path in cls.files
        }
        cls.pages = {name: result.stdout for name, result in cls.formatted.items()}

    def find(self, names):
        """The page that man shows for each name."""
        paths = self.succeeds("man", "--where", *names, env=self.environment).split()
        self.assertEqual(len(paths), len(names))
        return [Path(path).name for path in paths]

    def assertDescribes(self, text, tag):
        """The tag starts a line, and words follow beside or below it."""
        self.assertRegex(text, rf"(?m)^ {{7}}{tag}(  +|( \(.*\))?\n {{11,}})\S")

    def test_man_finds_each_function_on_a_page_that_describes_it(self):
        for library, script in [("libcluster", "lib/libcluster.sym"),
                                ("libcluster-actor", "lib/actor/libcluster-actor.sym")]:
            functions = exported(script)
            self.assertGreater(len(functions), 50)
            for function, name in zip(functions, self.find(functions)):
                with self.subTest(function):
                    page = sections(self.pages[name])
                    self.assertRegex(page["NAME"], rf"\b{function}\b")
                    self.assertIn(f"--libs {library})", page["LIBRARY"])
                    self.assertIn(f"{function}(", page["SYNOPSIS"])
                    self.assertDescribes(page["DESCRIPTION"],
                                         rf"{function}\([^)]*\)(\n {{7}}\w+\([^)]*\))*")

    def test_each_object_states_its_rules(self):
        for name, page in self.pages.items():
            for title in ["RETURN VALUE", "ERRORS", "OWNERSHIP", "BLOCKING", "THREAD SAFETY",
                          "FORK SAFETY", "SEE ALSO"] if name.endswith(".3") else []:
                self.assertTrue(sections(page).get(title, "").strip(), f"{name} lacks {title}")

        threads = {name: sections(self.pages[f"cluster_{name}.3"])["THREAD SAFETY"].split()[:2]
                   for name in ["call", "store", "postcard"]}
        self.assertEqual(threads, {"call": ["A", "loop"], "store": ["Any", "thread"],
                                   "postcard": ["A", "cursor"]})

    def test_no_word_of_the_headers_comments_is_lost(self):
        shown = set(re.findall(r"\w+", " ".join(text for name, text in self.pages.items()
                                                if name.endswith(".3"))))
        for header in (SOURCE / "include/cluster").glob("*.h"):
            text = "".join(re.split(r"(/\*\s+\*? ?cluster_\w+ - )", header.read_text(), 1)[1:])
            text = re.sub(r"(?m)^ \* (Results|Errors|Ownership|Structs|Waiting|Threads|Fork)\.", "",
                          text)
            words = re.findall(r"\w+", " ".join(re.findall(r"(?s)/\*.*?\*/", text)))
            self.assertEqual(set(words) - shown, set(), header.name)

    def test_synopses_and_examples_compile_as_they_are_shown(self):
        sources = []
        for name, page in self.pages.items():
            for title in ["SYNOPSIS", "EXAMPLES"] if name.endswith(".3") else []:
                code = re.search(r"(?s) *#include.*", sections(page).get(title, ""))
                if code:
                    sources.append(self.folder / f"{name}.{title}.c")
                    sources[-1].write_text(textwrap.dedent(code[0]))

        self.assertIn(self.folder / "cluster_call.3.EXAMPLES.c", sources)
        self.succeeds(*shlex.split(os.environ["CC"]), "-fsyntax-only", "-Wall", "-Werror",
                      "-I", SOURCE / "include", *sources)

    def test_each_command_is_there_with_its_options(self):
        sources = "".join(path.read_text() for path in SOURCE.glob("tools/clusterctl/*.c"))
        commands = re.findall(r'const struct command command_\w+ = \{\s+\.name = "(.*?)"', sources)
        parts = re.split(r"(?m)^   (\S+)\n", sections(self.pages["clusterctl.1"])["COMMANDS"])
        described = dict(zip(parts[1::2], parts[2::2]))
        self.assertIn("daemon-reexec", commands)
        self.assertEqual(sorted(described), sorted(commands))

        for command in commands:
            usage = self.succeeds(os.environ["CLUSTERCTL"], command, "--help").split("\n\n")[0]
            with self.subTest(command):
                self.assertIn(" ".join(usage.split()[1:]), " ".join(described[command].split()))
                for option in set(re.findall(r"--\w[\w-]*", usage)) - {"--json"}:
                    self.assertDescribes(described[command], rf"(-\w, )?{option}( \S+)?")

    def test_each_option_of_the_daemon_is_there(self):
        source = (SOURCE / "daemon/options.c").read_text()
        options = re.findall(r'\{"([\w-]+)", \w+_argument', source)
        self.assertIn("runtime-dir", options)
        for option in options:
            self.assertDescribes(sections(self.pages["clusterd.8"])["OPTIONS"],
                                 rf"(-\w, )?--{option}( \S+)?")

    def test_each_key_of_a_manifest_and_a_policy_is_there(self):
        for kind in ["manifest", "policy"]:
            keys = keys_of(json.loads((SOURCE / f"schemas/{kind}.schema.json").read_text()))
            self.assertIn("serial", keys)
            for key in keys - {"<<", "$schema"}:
                with self.subTest(kind=kind, key=key):
                    self.assertDescribes(sections(self.pages[f"cluster-{kind}.5"])["KEYS"],
                                         rf"(\w+, )?{key}(, \w+)?")

    def test_the_formatters_have_nothing_to_say(self):
        self.assertEqual(self.succeeds("mandoc", "-Tlint", *self.files), "")
        for name, result in self.formatted.items():
            self.assertEqual((result.returncode, result.stderr), (0, ""), name)

    def test_whatis_can_read_each_name(self):
        entries = self.succeeds("lexgrog", *self.files)
        for path in self.files:
            self.assertIn(f'{path}: "{path.stem} - ', entries)

    def test_pages_fit_and_show_no_markup(self):
        for name, page in self.pages.items():
            for line in page.splitlines():
                self.assertLessEqual(len(line), 80, f"{name}: {line}")
                self.assertNotRegex(line, MARKUP, name)

    def test_references_lead_somewhere(self):
        text = " ".join(body for page in self.pages.values() for body in sections(page).values())
        pages = set(re.findall(r"\b[a-z][\w-]+\([1-8]\)", text)) - FOREIGN_PAGES
        functions = set(re.findall(r"\b(cluster_\w+)\(\)", text))
        self.assertIn("cluster-policy(5)", pages)
        self.find([re.sub(r"\((.)\)", r".\1", page) for page in pages] + sorted(functions))

        for path in set(re.findall(r"\b(?:docs|examples|schemas)/[\w/.-]*\w", text)):
            self.assertTrue((SOURCE / path).exists(), path)

    def test_the_overview_names_every_page(self):
        for path in self.files:
            self.assertIn(f"{path.stem}({path.suffix[1]})", self.pages["libcluster.7"].lower())


class CrossBuild(Case):
    """This machine's compiler stands in for another's."""

    def commands(self, binaries):
        """What the build would run for each section."""
        build, cross = self.folder / self.id(), self.folder / "cross.ini"
        cross.write_text(f"[binaries]\nc = {shlex.split(os.environ['CC'])}\n"
                         f"pkgconfig = 'pkg-config'\n{binaries}\n"
                         "[properties]\nneeds_exe_wrapper = true\n")
        options = [f"-D{part}=disabled" for part in ["actors", "bench", "bpf", "examples", "tests"]]

        # Of the two programs, the build machine has clusterctl alone.
        native = self.folder / "native.ini"
        native.write_text(f"[binaries]\nclusterctl = '{os.environ['CLUSTERCTL']}'\n"
                          "clusterd = 'absent'\n")
        result = run("meson", "setup", "--cross-file", cross, "--native-file", native, *options,
                     build, SOURCE)
        self.assertEqual(result.returncode, 0, result.stdout)
        commands = self.succeeds("ninja", "-C", build, "-t", "commands")
        return build, result.stdout, dict(re.findall(r"--output man/man(.) (.*)", commands))

    def test_programs_are_asked_through_the_wrapper(self):
        _, _, commands = self.commands("exe_wrapper = ['env', 'WRAPPED=1']")
        self.assertRegex(commands["1"], r"--program \S*env WRAPPED=1 \S*/clusterctl$")
        self.assertRegex(commands["8"], r"--program \S*env WRAPPED=1 \S*/clusterd$")

    def test_without_one_the_build_machine_is_asked_or_the_page_is_left_out(self):
        build, log, commands = self.commands("")
        self.assertEqual(sorted(commands), ["1", "3", "5", "7"])
        self.assertIn("clusterd(8) needs an exe_wrapper", log)

        self.succeeds("ninja", "-C", build, "man/man1", "man/man7")
        self.assertIn("daemon", (build / "man/man1/clusterctl.1").read_text())
        self.assertNotIn("cluster_grain", (build / "man/man7/libcluster.7").read_text())


class Generator(Case):
    OPENING = "/* cluster_thing - a thing */\n\n"

    def refusal(self, header):
        (self.folder / "thing.h").write_text(header + "#include <cluster/common.h>\n")
        result = run(sys.executable, "-B", SOURCE / "man/generate.py", "--version", "1",
                     "--output", "man3", "--depfile", "man3.d",
                     "--headers", "thing.h", SOURCE / "include/cluster/common.h", cwd=self.folder)
        self.assertEqual(result.returncode, 1)
        self.assertNotIn("Traceback", result.stderr)
        return result.stderr

    def test_a_function_needs_a_comment(self):
        self.assertIn("int cluster_thing_new(void); needs a comment",
                      self.refusal(self.OPENING + "int cluster_thing_new(void);\n"))

    def test_a_function_needs_a_page(self):
        self.assertIn("no comment opens a page before cluster_thing_new",
                      self.refusal("/* Makes one. */\nint cluster_thing_new(void);\n"))

    def test_what_it_cannot_read_is_not_passed_over(self):
        self.assertIn("thing.h:3:", self.refusal(self.OPENING + "#if 0\n"))


if __name__ == "__main__":
    for program in ["man", "mandoc"]:
        if not shutil.which(program):
            print(f"skipped: {program} is not installed")
            sys.exit(77)
    unittest.main()
