#!/usr/bin/python3
"""Help, defaults, guesses at what was meant, and clusterctl in a pipeline."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import unittest

from harness import CLUSTERCTL, SLEEPER, SOURCE, TIMEOUT, Case, commands, help_of, options_of


class Help(Case):
    def test_it_fits_a_terminal(self):
        for text in (help_of(), *map(help_of, commands())):
            for line in text.splitlines():
                self.assertLessEqual(len(line), 80, line)
                self.assertEqual(line, line.rstrip())

    def test_every_command_has_examples_and_they_are_right_usage(self):
        for command in commands():
            examples = help_of(command).partition("\nExamples:\n")[2].splitlines()
            self.assertTrue(examples, command)
            for example in examples:
                program, name, *words = shlex.split(re.split(" [|>] ", example)[0])
                self.assertEqual((program, name), ("clusterctl", command))
                for option in ("--state-dir", "--trust-dir"):
                    if option in options_of(command) and option not in words:
                        words += [option, option.lstrip("-")]
                # These name what is not the test's own, or start a daemon.
                if command not in ("inspect", "doctor"):
                    outcome = self.run_program(program, name, *words)
                    self.assertIn(outcome.returncode, (0, 1), outcome)

    def test_the_manual_has_a_row_for_every_command(self):
        rows = re.findall(r"^\| (.*?) \|", (SOURCE / "docs/clusterctl.md").read_text(), re.M)
        self.assertLessEqual(set(commands()), set(re.findall(r"`([a-z-]+)", " ".join(rows))))


class Defaults(Case):
    def test_verify_uses_the_daemons_trust_folder(self):
        trust = self.folder / ".config/cluster/trust"
        trust.mkdir(parents=True)
        self.ctl("keygen", "release")
        shutil.copy(self.folder / "release.pub", trust)
        file = self.write("m.json")

        # Root's folder is the machine's, so root asks as another user.
        program = shutil.copy(CLUSTERCTL, self.folder)
        subprocess.run(["chmod", "-R", "a+rX", self.folder], check=True)
        user = 61001 if os.geteuid() == 0 else None
        verify = self.start(program, "verify", file, user=user, stdout=subprocess.PIPE)
        self.assertIn(f"{trust}/release.pub", verify.communicate()[0].decode())


class Guesses(Case):
    def assert_guesses(self, line, guess, status):
        outcome = self.ctl(*line.split(), status=status)
        self.assertRegex(outcome.stderr, f"did you mean '?{guess}'?\\?")
        self.assertEqual(outcome.stdout, "")

    def test_commands_and_options(self):
        for line, guess in {
            "stauts": "status",
            "STATUS": "status",
            "stat": "status",
            "help revok": "revoke",
            "show": "status",
            "rm": "revoke",
            "daemon_reexec": "daemon-reexec",
            "--verison": "--version",
            "status m --gen=1": "--generation",
            "create m -wait": "--wait",
        }.items():
            self.assert_guesses(line, guess, 2)
        self.assertNotIn("did you mean", self.ctl("frobnicate", status=2).stderr)

    def test_clusters_and_roles(self):
        self.start_daemon()
        self.create("imaging", members={"blur": {"exec": SLEEPER}})
        for command in ("status", "top", "crashes", "graph", "record", "stop", "revoke"):
            self.assert_guesses(f"{command} imagnig", "imaging", 1)
        self.assert_guesses("events imagnig", "imaging", 0)
        for line in ("logs imaging blr", "restart imaging Blur", "call imaging blru 1"):
            self.assert_guesses(line, "blur", 1)


class Pipes(Case):
    def setUp(self):
        super().setUp()
        self.start_daemon()
        self.create_imaging()

    def test_lines_keeps_the_last(self):
        for words, text in (("-n2", "4\n5\n"), ("--lines=0", ""), ("-n 9", "1\n2\n3\n4\n5\n")):
            self.assertEqual(self.ctl("logs", "imaging", "flaky", *words.split()).stdout, text)

        self.ctl("revoke", "imaging", "viewer")
        events = json.loads(self.ctl("events", "--json", "-n", "1").stdout)
        self.assertEqual([event["kind"] for event in events], ["revoke"])

    def test_following_goes_on_from_there_and_ends_with_its_reader(self):
        logs = self.start("clusterctl", "logs", "-fn1", "imaging", "flaky", stdout=subprocess.PIPE)
        events = self.start("clusterctl", "events", "-f", "-n", "1", stdout=subprocess.PIPE)
        self.assertEqual(logs.stdout.readline(), b"5\n")
        self.assertNotIn(b" create ", events.stdout.readline())

        self.ctl("reset", "imaging", "flaky")
        self.assertEqual(b"".join(logs.stdout.readline() for _ in range(5)), b"1\n2\n3\n4\n5\n")
        for kind in (b" reset ", b" failure "):
            self.assertTrue(any(kind in line for line in events.stdout))

        for follower in (logs, events):
            follower.stdout.close()
            self.assertEqual(follower.wait(TIMEOUT), -signal.SIGPIPE)

    def test_a_long_reply_is_printed_whole(self):
        text = "é" * 20000
        self.assertEqual(self.ctl("call", "imaging", "blur", "1", text).stdout, text + "\n")


if __name__ == "__main__":
    unittest.main()
