"""What the tests of the binding share, on top of the folder and the daemon of clusterctl's."""

import contextlib
import os
import pathlib
import signal
import subprocess
import sys
import textwrap

import harness
from harness import TIMEOUT

import libcluster

EXAMPLES = harness.BUILD / "examples"
ECHO = [harness.PLUGIN]
PLUGIN = [sys.executable, "-S", str(pathlib.Path(__file__).with_name("plugin.py"))]
FOUND_BY = {name: os.environ[name]
            for name in ("LD_LIBRARY_PATH", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}

# Only four slots are this large, so one that is not given back is soon missed.
LARGE = 2 << 20


def pattern(size, seed=0):
    return (bytes(range(seed, 251)) * (size // (251 - seed) + 1))[:size]


def segments():
    """The mappings of shared memory that the library has in this process."""
    with open("/proc/self/maps") as maps:
        return [line for line in maps if " rw-s " in line and "/memfd:" in line
                and "libffi" not in line]


@contextlib.contextmanager
def stopped(plugin):
    """What is sent meanwhile reaches the plugin all at once."""
    plugin.wait()
    pid = plugin.pid
    os.kill(pid, signal.SIGSTOP)
    os.waitid(os.P_PID, pid, os.WSTOPPED)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


class Case(harness.Case):
    def setUp(self):
        super().setUp()
        self.env.update(FOUND_BY)
        self.loop = self.enterContext(libcluster.Loop())

        # A test that hangs fails, and the next ones still run.
        signal.signal(signal.SIGALRM, lambda *_: sys.exit("this test hangs"))
        signal.alarm(2 * TIMEOUT)
        self.addCleanup(signal.alarm, 0)

    def start_daemon(self):
        super().start_daemon()
        self.addCleanup(self.loop.close)  # first, or the daemon's last revoke would kill us

    def serve_until(self, condition):
        while not (value := condition()):
            self.loop.serve(0.01)
        return value

    def script(self, source, name="script.py"):
        """Returns the command that runs it."""
        (self.folder / name).write_text(textwrap.dedent(source))
        return [sys.executable, "-S", str(self.folder / name)]

    def output_of(self, *argv):
        """Of a program that must succeed without a word of complaint."""
        outcome = self.run_program(*argv)
        self.assertEqual((outcome.returncode, outcome.stderr), (0, ""), outcome.stdout)
        return outcome.stdout

    def start_piped(self, *argv):
        return self.start(*argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
