#!/usr/bin/python3
"""The completions, typed into real shells, and held to what --help says."""

import json
import pathlib
import re
import signal
import unittest

from harness import BUILD, SOURCE, Case, commands, help_of, need, options_of, wait_until
from window import BASH, Window

need("zsh")

SCRIPTS = SOURCE / "tools/clusterctl/completions"
BASH_COMPLETION = pathlib.Path("/usr/share/bash-completion/bash_completion")

# What is typed before Tab, and what the line then says.
WITHOUT_A_DAEMON = {
    "daem": "daemon-reexec ",
    "--ver": "--version ",
    "help rollb": "help rollback ",
    "revoke m --rea": "revoke m --reason ",
    "check imag": "check imaging.yaml ",
    "check two": r"check two\ words.yaml ",
    "sign --key=release.k": "sign --key=release.key ",
    "apply --json dep": "apply --json deploy/",
    "plan --state-dir=dep": "plan --state-dir=deploy/",
    "call m a 1 --reply u8,boo": "call m a 1 --reply u8,bool ",
    "join m a -- own-v": "join m a -- own-viewer ",
    "join m a -- own-viewer imag": "join m a -- own-viewer imaging.yaml ",
    "status imag": "status imag",
    "stauts imag": "stauts imag",
}
WITH_A_DAEMON = {
    "status im": "status imaging ",
    "logs -fn 5 imaging sh": "logs -fn 5 imaging sharpen ",
    "stop --generation=1 imaging b": "stop --generation=1 imaging blur ",
    "revoke imaging --channel editor:v": "revoke imaging --channel editor:viewer ",
    "revoke imaging --channel=editor:b": "revoke imaging --channel=editor:blur ",
    "revoke imaging --channel ed": "revoke imaging --channel editor:",
    "stop absent b": "stop absent b",
}

# Values that only the user knows.
FREE = {"N", "DURATION", "TEXT", "METHOD", "ARG..."}


class Shells(Case):
    def completed(self, window, typed):
        """The whole screen after Tab, so that anything else which was printed shows too."""
        window.count += 1
        window.press("C-u", "C-l", f"clusterctl {typed}", "Tab", f"%{window.count}%")
        screen = window.wait_for(f"%{window.count}%").string
        return screen.removeprefix("$ clusterctl ").replace(f"%{window.count}%", "")

    def check(self, shell, setup):
        (self.folder / "deploy").mkdir()
        for name in ("imaging.yaml", "two words.yaml", "deputy"):
            (self.folder / name).touch()
        (self.folder / "deploy/own-viewer").touch(0o755)
        self.env["PATH"] += f":{self.folder / 'deploy'}"
        self.ctl("keygen", "release")
        window = Window(self, shell)
        self.assertEqual(window.run(setup), "")

        for typed, expected in WITHOUT_A_DAEMON.items():
            self.assertEqual(self.completed(window, typed), expected)

        # On a busy machine the daemon may be too slow for a try.
        self.start_daemon()
        self.create_imaging()
        for typed, expected in WITH_A_DAEMON.items():
            wait_until(lambda: self.completed(window, typed) == expected, window.screen)

    def test_bash(self):
        self.check(BASH, f". {SCRIPTS}/clusterctl.bash")

    @unittest.skipUnless(BASH_COMPLETION.exists(), "bash-completion is not installed")
    def test_bash_with_bash_completion(self):
        self.check(BASH, f". {BASH_COMPLETION}; . {SCRIPTS}/clusterctl.bash")

    def test_zsh(self):
        self.check(("zsh", "-f"), f"fpath=({SCRIPTS} $fpath); autoload compinit; compinit -u -D")


class Offers(Case):
    def ask(self, *words):
        outcome = self.ctl("__complete", *words)
        kind, *offers = outcome.stdout.splitlines()
        self.assertEqual(outcome.stderr, "")
        return kind, [offer.partition("\t")[0] for offer in offers]

    def test_every_command_and_option_is_offered_once(self):
        self.assertEqual(self.ask(""), ("words", commands()))
        for command in commands():
            self.assertEqual(self.ask(command, "-"), ("words", options_of(command)))
        self.assertEqual(self.ask("events", "--json", "-fn1", "-"), ("words", ["--help"]))

    def test_every_argument_and_value_has_offers_unless_it_is_free(self):
        self.start_daemon()
        self.create_imaging()

        def check(placeholder, *words):
            if placeholder not in FREE:
                wait_until(lambda: self.ask(*words, "") != ("words", []), lambda: words)

        for command in commands():
            usage = help_of(command).partition("\n\n")[0].partition(" -- ")[0]
            option = r"(--\S+) ([A-Z][^] \n]*)"
            for name, value in re.findall(option, usage):
                check(value, command, "imaging", name)
            for i, name in enumerate(re.findall(r"[A-Z]{2}[A-Z.]*", re.sub(option, "", usage))):
                check(name, command, *["imaging", "blur", "1"][:i])

    def test_a_daemon_that_hangs_does_not_hang_the_shell(self):
        self.start_daemon()
        self.daemon.send_signal(signal.SIGSTOP)
        self.assertEqual(self.ask("status", ""), ("words", []))

    def test_the_scripts_are_installed_where_shells_look(self):
        installed = json.loads((BUILD / "meson-info/intro-installed.json").read_text())
        self.assertRegex(
            installed[f"{SCRIPTS}/clusterctl.bash"],
            "/share/bash-completion/completions/clusterctl$",
        )
        self.assertRegex(
            installed[f"{SCRIPTS}/_clusterctl"],
            "/share/zsh/(site-functions|vendor-completions)/_clusterctl$",
        )


if __name__ == "__main__":
    unittest.main()
