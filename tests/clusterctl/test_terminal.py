#!/usr/bin/python3
"""What clusterctl looks like in a real terminal: tables, colour, progress and the live view."""

import os
import re
import signal
import unicodedata
import unittest

from harness import PLUGIN, SLEEPER, Case, wait_until
from window import Window

GREEN, RED = "\033[32m", "\033[31m"
SPINNER = r"^[-|/\\] \d+s "
NEVER_READY = {"exec": SLEEPER, "ready": "notify", "ready_timeout": "1h"}


def width(text):
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


class Tables(Case):
    def test_status_is_aligned_and_coloured_only_where_that_is_wanted(self):
        self.start_daemon()
        sharpen = self.create_imaging()
        window = Window(self, columns=140)

        shown = window.run("clusterctl status imaging")
        self.assertRegex(shown, r"(?m)^Failed: flaky exited with status 3, .*clusterctl reset")
        self.assertRegex(shown, rf"(?m)^sharpen .* standby {sharpen['standby_pid']}$")
        heading, *rows = shown.split("\n\n")[1].splitlines()
        self.assertEqual([row.split()[0] for row in rows][:3], ["editor", "blur", "blur/1"])
        for row in rows:
            cells = list(re.finditer(r"\S+", row))
            self.assertEqual(cells[2].start(), heading.index("LIFECYCLE"))
            self.assertEqual(cells[3].end(), heading.index("PID") + len("PID"))

        for word in (GREEN + "running", RED + "failed"):
            self.assertIn(word, window.screen("-e"))
        for plain in ("NO_COLOR=1 {}", "TERM=dumb {}", "{} | cat"):
            self.assertEqual(window.run(plain.format("clusterctl status imaging")), shown)
            self.assertNotIn("\033", window.screen("-e"))

        for command in ("list", "events", "crashes imaging", "doctor", "record imaging"):
            window.run(f"clusterctl {command}")
            self.assertIn("\033", window.screen("-e"))
            window.run(f"NO_COLOR=1 clusterctl {command}")
            self.assertNotIn("\033", window.screen("-e"))
            self.assertNotRegex(self.ctl(*command.split()).stdout, "\033| \n")

    def test_a_long_reason_is_cut_by_its_width_and_only_on_a_terminal(self):
        reasons = {"wide": "理由" * 30, "accents": "e\u0301" * 60, "fits": "e\u0301" * 20}
        self.start_daemon()
        for name, reason in reasons.items():
            self.create(name, members={"a": {"exec": SLEEPER}})
            self.ctl("revoke", name, "--reason", reason)

        shown = Window(self, columns=80).run("LC_ALL=C clusterctl list")
        _, wide, accents, fits = shown.splitlines()
        self.assertEqual((width(wide), wide[-3:]), (79, "..."))
        self.assertEqual((width(accents), accents[-3:]), (80, "..."))
        self.assertTrue(fits.endswith(reasons["fits"]))
        self.assertIn(reasons["wide"], self.ctl("list").stdout)

    def test_top_fits_any_size_and_steps_aside_when_suspended(self):
        self.start_daemon()
        self.create("m", members={"long" * 15: {"exec": SLEEPER}, "short": {"exec": SLEEPER}})
        window = Window(self, columns=200)

        window.press("clusterctl top --interval 1h", "Enter")
        window.wait_for(r"^m +(long){15} +running +\d+ +0 +0 +0 +0B +0B +0$")
        window.resize(60, 10)
        window.wait_for(r"^longlonglonglongl\.\.\. +running +0 +0 +0$")
        window.resize(14, 10)
        window.wait_for(r"^ROLE\nlonglongl\.\.\.\nshort$")

        window.resize(100, 10)
        window.press("C-z")
        self.assertNotIn("ROLE", window.wait_for("Stopped").string)
        window.start("fg")
        window.wait_for("^CLUSTER +ROLE")
        window.press("q")
        self.assertNotIn("ROLE", window.finish())


class Progress(Case):
    def test_it_names_whom_it_waits_for_and_leaves_no_trace(self):
        self.start_daemon()
        members = {"quick": {"exec": SLEEPER}, "late": {"principal": {"uid": os.geteuid()}}}
        members["late"]["ready_timeout"] = "1h"
        window = Window(self)

        window.start(f"clusterctl create --wait {self.write('m.json', members=members)}")
        window.wait_for(SPINNER + "Waiting for m to become active: late$")
        self.start("clusterctl", "join", "m", "late", "--", *SLEEPER)
        self.assertEqual(window.finish(), "m is active, in generation 1.\n")

    def test_ctrl_c_ends_the_wait_and_says_that_the_daemon_carries_on(self):
        self.start_daemon()
        self.create("m", members={"role" * 10: NEVER_READY})
        window = Window(self, columns=60)

        window.start("clusterctl start m")
        window.wait_for(SPINNER + r"Waiting for m to start: (role)+\w*\.\.\.$")
        window.press("C-c")
        said = window.wait_for("^clusterctl: interrupted, but clusterd carries on")
        self.assertNotIn("Waiting", said.string)
        self.await_member("m", "role" * 10, lambda member: member["lifecycle"] == "starting")

    def test_a_stop_names_those_that_still_run(self):
        self.start_daemon()
        stubborn = ["sh", "-c", "trap '' TERM; echo deaf; exec sleep 600"]
        self.create("m", members={"a": {"exec": stubborn, "stop_timeout": "1h"}})
        pid = self.await_member("m", "a", lambda member: member["pid"])["pid"]
        wait_until(lambda: "deaf" in self.ctl("logs", "m", "a").stdout)
        window = Window(self)

        window.start("clusterctl stop m")
        try:
            window.wait_for(SPINNER + "Waiting for m to stop: a$")
        finally:
            os.kill(pid, signal.SIGKILL)
        self.assertEqual(window.finish(), "a is stopped.\n")

    def test_the_other_commands_that_wait_say_so_too(self):
        window = Window(self)

        def interrupt(command, text):
            window.press(f"clear; clusterctl {command}", "Enter")
            window.wait_for(SPINNER + text + "$")
            window.press("C-c")
            return window.wait_for(r"^\$$").string

        self.assertNotIn("carries on", interrupt("join --wait m a -- true", "Waiting for clusterd"))
        self.start_daemon()
        members = {"a": {"exec": [PLUGIN]}, "b": {"exec": [PLUGIN]}}
        keys = {"quiesce_timeout": "1h", "channels": [{"host": "a", "guest": "b"}]}
        self.ctl("create", "--wait", self.write("m.json", members=members, **keys))
        interrupt("top --json --interval 1h", "Measuring")

        self.ctl("call", "m", "b", "1")
        pid = self.await_member("m", "b", lambda member: member["pid"])["pid"]
        os.kill(pid, signal.SIGSTOP)
        self.addCleanup(os.kill, pid, signal.SIGCONT)
        interrupt("call --timeout 1h m b 1", "Waiting for b to answer")
        interrupt("revoke m", "Waiting for m to let go: b")

    def test_a_slow_daemon_is_shown_on_a_terminal_and_nowhere_else(self):
        self.start_daemon()
        self.daemon.send_signal(signal.SIGSTOP)
        window = Window(self)

        # The first has waited longer than the second by the time that shows.
        window.start("(clusterctl list &>piped & clusterctl list --json; wait)")
        window.wait_for(r"^[-|/\\] [1-9]\d*s Waiting for clusterd$")
        self.daemon.send_signal(signal.SIGCONT)
        self.assertEqual(window.finish(), "[]\n")
        self.assertRegex((self.folder / "piped").read_text(), r"^There are no clusters.*\n\Z")


if __name__ == "__main__":
    unittest.main()
