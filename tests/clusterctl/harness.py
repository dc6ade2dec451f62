"""What these tests share: a folder, a key and a real daemon of their own, and clusterctl's help."""

import functools
import json
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import unittest

BUILD = pathlib.Path(os.environ["BUILD_ROOT"]).resolve()
SOURCE = pathlib.Path(__file__).resolve().parents[2]
CLUSTERCTL = BUILD / "tools/clusterctl/clusterctl"
PLUGIN = str(BUILD / "examples/echo-plugin")
SLEEPER = ["sleep", "600"]

# Only a failing test waits this long.
TIMEOUT = 60


def need(program):
    if not shutil.which(program):
        print(f"skipped: {program} is not installed")
        sys.exit(77)


def wait_until(condition, show=lambda: ""):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting\n{show()}")
        time.sleep(0.03)
    return value


@functools.cache
def help_of(*command):
    return subprocess.check_output([CLUSTERCTL, *command, "--help"], text=True)


def commands():
    return re.findall(r"^  (\S+)", help_of(), re.MULTILINE)


def options_of(command):
    return re.findall(r"^  (?:-\w, )?(--\S+)", help_of(command), re.MULTILINE)


class Case(unittest.TestCase):
    maxDiff = None

    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.env = {
            "PATH": f"{CLUSTERCTL.parent}:{BUILD / 'daemon'}:{os.defpath}",
            "HOME": str(self.folder),
            "LANG": "C.UTF-8",
            "CLUSTER_RUNTIME_DIR": str(self.folder / "run"),
        }

    def start(self, *argv, **options):
        process = subprocess.Popen(
            argv, cwd=self.folder, env=self.env, stdin=subprocess.DEVNULL, **options
        )
        self.addCleanup(self.end, process)
        return process

    def end(self, process):
        with process:
            process.terminate()
            process.send_signal(signal.SIGCONT)

    def run_program(self, *argv):
        return subprocess.run(
            argv,
            cwd=self.folder,
            env=self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=TIMEOUT,
        )

    def ctl(self, *words, status=0):
        outcome = self.run_program(CLUSTERCTL, *words)
        self.assertEqual(outcome.returncode, status, outcome)
        return outcome

    def start_daemon(self, *arguments):
        if not (self.folder / "release.key").exists():
            self.ctl("keygen", "release")
        self.daemon = self.start("clusterd", "--trust-dir", ".", *arguments)
        wait_until(lambda: self.run_program(CLUSTERCTL, "list").returncode == 0)

    def write(self, path, **document):
        """Writes and signs a manifest or a policy that is named after its file."""
        file = self.folder / path
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps({"version": 1, "name": file.stem, **document}))
        self.ctl("sign", "--key", "release.key", path)
        return path

    def create(self, name, **manifest):
        self.ctl("create", self.write(f"{name}.json", **manifest))

    def await_member(self, cluster, role, condition):
        def look():
            members = json.loads(self.ctl("status", "--json", cluster).stdout)["members"]
            return next((m for m in members if m["role"] == role and condition(m)), None)

        return wait_until(look)

    def create_imaging(self):
        """A cluster with instances, a standby, a failed member and an absent one."""
        manifest = self.write(
            "imaging.json",
            members={
                "editor": {"exec": [PLUGIN]},
                "blur": {"exec": [PLUGIN], "instances": 2},
                "sharpen": {"exec": [PLUGIN], "standby": True},
                "flaky": {
                    "exec": ["sh", "-c", "seq 5; exit 3"],
                    "required": False,
                    "restart": {"policy": "never"},
                },
                "viewer": {"principal": {"uid": os.geteuid()}, "required": False},
            },
            channels=[{"host": "editor", "guest": role} for role in ("blur", "sharpen", "viewer")],
        )
        self.ctl("create", "--wait", manifest)
        self.await_member("imaging", "flaky", lambda member: member["lifecycle"] == "failed")
        return self.await_member("imaging", "sharpen", lambda member: member["standby_pid"])
