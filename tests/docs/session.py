"""Types a page's commands into one shell, and compares what they print with what the page shows."""

import os
import re
import shlex
import subprocess
import time

from manual import Mistake

PATIENCE = 60  # seconds; only a failure takes that long
NOBODY = 65534

# These only look, so they may be repeated until they see what a slower reader would.
LOOKS = re.compile(r"clusterctl (crashes|events|list|logs|status)\b")

# What differs between runs: dates, times, durations, keys' ids, digests and process ids.
VARYING = {
    r"\d{4}-\d\d-\d\d": r"\d{4}-\d\d-\d\d",
    r"\d\d:\d\d:\d\d[.\d]*": r"\d\d:\d\d:\d\d[.\d]*",
    r"\b\d[.\d]* ?m?s\b": r"\d[.\d]* ?m?s",
    r"\b[0-9A-Fa-f]{16,}\b": r"[0-9A-Fa-f]+",
    r"\b\d{4,}\b": r"\d+",
    r"…": r".*",
    r" +": r" +",
}
TOKEN = re.compile("|".join(f"({shown})" for shown in VARYING) + "|.")


def matches(shown, printed):
    def pattern(token):
        if token.lastindex is None:
            return re.escape(token[0])
        return list(VARYING.values())[token.lastindex - 1]

    lines = (r"(?:.*\n)*" if line == "…" else TOKEN.sub(pattern, line) + r" *\n" for line in shown)
    return re.fullmatch("".join(lines), printed) is not None


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    pause = 0.02
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(2 * pause, 1)
    return True


def steps(transcript):
    """Each command, with the lines that are shown after it."""
    before, *parts = re.split(r"^\$ ", transcript, flags=re.MULTILINE)
    if before or not parts:
        raise Mistake("a console block starts with '$ ' and a command")
    for part in parts:
        command, *shown = part.replace("\\\n", "").splitlines()
        yield command, shown


class Session:
    """An ordinary user's shell, for which every default folder lies in `home`."""

    def __init__(self, home, environment):
        self.folder = home / "work"
        self.output = home / "output"
        identity = {}
        for folder in home, self.folder, home / "runtime":
            folder.mkdir(mode=0o700)
            if os.geteuid() == 0:
                os.chown(folder, NOBODY, NOBODY)
                identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []}

        self.shell = subprocess.Popen(
            ["bash"],
            cwd=self.folder,
            env={
                **environment,
                "HOME": str(home),
                "TMPDIR": str(home),
                "XDG_RUNTIME_DIR": str(home / "runtime"),
                "CLUSTER_RUNTIME_DIR": str(home / "runtime/cluster"),
            },
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            text=True,
            **identity,
        )
        # Without job control, what runs in the background would ignore Ctrl-C.
        self.run("set -m -o pipefail; ulimit -c 0; trap 'kill $(jobs -p); wait' EXIT")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.shell.communicate()

    def save(self, name, text):
        """As an editor would: the file is the user's."""
        self.expect(f"printf %s {shlex.quote(text)} >{shlex.quote(name)}")

    def run(self, command):
        self.output.unlink(missing_ok=True)
        self.shell.stdin.write(
            f"eval {shlex.quote(command)} </dev/null &>{shlex.quote(str(self.output))}; echo $?\n"
        )
        self.shell.stdin.flush()
        status = self.shell.stdout.readline()
        if not status:
            raise Mistake(f"`{command}` ended the shell:\n{self.output.read_text()}")
        return int(status)

    def printed(self, shown):
        return matches(shown, self.output.read_text())

    def interrupt(self, command, shown):
        """Runs a command that the reader ends with Ctrl-C, and waits for it."""
        self.run(command + " &")
        with self.output.open() as output:
            seen = eventually(lambda: self.printed(shown[: shown.index("^C")]))
            status = self.run("kill -INT $! && wait $!")
            self.output.write_text(output.read())
        return status, seen and self.printed([line for line in shown if line != "^C"])

    def expect(self, command, shown=()):
        if "^C" in shown:
            status, right = self.interrupt(command, shown)
        elif LOOKS.match(command):
            right = eventually(lambda: self.run(command) == 0 and self.printed(shown))
            status = 0
        else:
            status = self.run(command)
            right = self.printed(shown)

        if not right or (status != 0) != command.endswith("# fails"):
            raise Mistake(
                f"`{command}` exited with {status} and printed:\n{self.output.read_text()}"
                "The page shows:\n" + "\n".join(shown)
            )
        if re.match(r"clusterd .*&$", command):
            if not eventually(lambda: self.run("clusterctl list") == 0):
                raise Mistake(f"`{command}` started no daemon:\n{self.output.read_text()}")

    def replay(self, transcript):
        for command, shown in steps(transcript):
            self.expect(command, shown)
