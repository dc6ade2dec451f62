"""Runs every program in docs/python.md, and expects what its comments say that it prints."""

import os
import re
import sys

import harness
from support import ECHO, FOUND_BY, Case

BLOCKS = re.findall(r"^```python\n(.*?)^```$", (harness.SOURCE / "docs/python.md").read_text(),
                    re.MULTILINE | re.DOTALL)
PROGRAMS = {block.split()[1]: block for block in BLOCKS}


class Manual(Case):
    def setUp(self):
        super().setUp()
        for name, source in PROGRAMS.items():
            self.script(source, name)

    def assert_prints(self, name, *wrapper):
        promised = re.findall(r"# prints (.*)", PROGRAMS[name])
        self.assertTrue(promised)
        self.assertEqual(self.output_of(*wrapper, sys.executable, name).splitlines(), promised)

    def test_the_programs_that_need_no_daemon(self):
        self.assertEqual(len(PROGRAMS), len(BLOCKS))
        for name in PROGRAMS.keys() - {"plugin.py", "member.py", "watched.py"}:
            with self.subTest(name):
                self.assert_prints(name)

    def test_the_member(self):
        self.start_daemon()
        self.create("shouting", quiesce_timeout="30s",
                    members={"host": {"principal": {"uid": os.geteuid()}, "caps": ["revoke"]},
                             "plugin": {"exec": [sys.executable, str(self.folder / "plugin.py")],
                                        "env": FOUND_BY}},
                    channels=[{"host": "host", "guest": "plugin"}])
        self.assert_prints("member.py", "clusterctl", "join", "shouting", "host", "--")

    def test_the_watched_member(self):
        # It runs unchanged, while a thread waits for a kick to show in the daemon's page.
        observer = self.script("""
            import ctypes, runpy, threading, time

            def kicks():
                with open("/proc/self/maps") as maps:
                    pages = [line.split("-")[0] for line in maps if "cluster-watchdog" in line]
                return pages and ctypes.c_uint64.from_address(int(pages[0], 16)).value

            def observe():
                while not kicks():
                    time.sleep(0.02)
                print("kicked", flush=True)

            threading.Thread(target=observe).start()
            runpy.run_path(__file__.replace("script", "watched"))
            """)
        self.start_daemon()
        self.create("watched", quiesce_timeout="30s",
                    members={"one": {"exec": observer, "env": FOUND_BY, "watchdog": "1h"},
                             "two": {"exec": ECHO}},
                    channels=[{"host": "one", "guest": "two"}])
        harness.wait_until(lambda: "kicked" in self.run_program(
            "clusterctl", "logs", "watched", "one").stdout)
        self.ctl("revoke", "watched")
        self.assertEqual(self.ctl("crashes", "--json", "watched").stdout.strip(), "[]")
