"""A shell in a real terminal: a window of a tmux server that belongs to one test."""

import re

from harness import need, wait_until

need("tmux")

BASH = ("bash", "--norc", "--noprofile")


class Window:
    def __init__(self, case, shell=BASH, columns=100, rows=40):
        self.case = case
        self.count = 0
        self.tmux("new-session", "-d", "-x", str(columns), "-y", str(rows), *shell)
        case.addCleanup(self.tmux, "kill-server")
        self.run("PS1='$ '; unset HISTFILE")

    def tmux(self, *words):
        outcome = self.case.run_program("tmux", "-u", "-f", "/dev/null", "-S", "tmux", *words)
        self.case.assertEqual(outcome.returncode, 0, outcome)
        return outcome.stdout

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def screen(self, *options):
        return self.tmux("capture-pane", "-p", *options).rstrip()

    def wait_for(self, pattern):
        return wait_until(lambda: re.search(pattern, self.screen(), re.MULTILINE), self.screen)

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", str(columns), "-y", str(rows))

    def start(self, command):
        """Clears the screen and runs a command, which finish() waits for."""
        self.count += 1
        self.press(f"clear; {command}; echo \"<{self.count} $?>\"", "Enter")

    def finish(self, status=0):
        """Waits for the next prompt, and returns what the command has left on the screen."""
        end = self.wait_for(rf"^<{self.count} (\d+)>\n\$$")
        self.case.assertEqual(int(end[1]), status, end.string)
        return end.string[: end.start()]

    def run(self, command, status=0):
        self.start(command)
        return self.finish(status)
