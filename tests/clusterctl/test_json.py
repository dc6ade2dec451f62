#!/usr/bin/python3
"""Every command that takes --json has a schema, and what it really prints keeps to it."""

import json
import re
import unittest

import schemas
from harness import BUILD, PLUGIN, SLEEPER, Case, commands, options_of, wait_until

FOLDERS = ("--state-dir", "state", "--trust-dir", ".")


def reporting():
    return {command for command in commands() if "--json" in options_of(command)}


def objects_in(node):
    if isinstance(node, dict):
        yield node
        node = [item for key, item in node.items() if key != "if"]
    for item in node if isinstance(node, list) else []:
        yield from objects_in(item)


class Schemas(unittest.TestCase):
    def test_each_is_a_valid_schema_and_is_installed(self):
        installed = (schemas.FOLDER / "meson.build").read_text()
        for file in schemas.FOLDER.glob("*.schema.json"):
            schemas.Validator.check_schema(json.loads(file.read_text(encoding="utf-8")))
            self.assertIn(f"'{file.name}'", installed)

    def test_each_command_has_a_definition_of_its_name(self):
        self.assertEqual(reporting() - set(schemas.read("reports")["$defs"]), set())
        self.assertEqual(set(commands()) - reporting(), {"run", "join", "help"})

    def test_consumers_may_meet_keys_that_they_do_not_know(self):
        for name in ("reports", "event", "bench", "state"):
            for node in objects_in(schemas.read(name)):
                self.assertIsNot(node.get("additionalProperties"), False)
                self.assertNotIn("unevaluatedProperties", node)

    def test_no_key_is_optional_and_all_are_spelt_alike(self):
        for name in ("reports", "event"):
            for node in objects_in(schemas.read(name)):
                keys = list(node.get("properties", []))
                if keys:
                    self.assertCountEqual(node["required"], keys)
                for key in keys:
                    self.assertRegex(key, r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")

    def test_the_check_finds_what_is_wrong_missing_or_undescribed(self):
        schemas.check({"role": "a", "line": ""}, "reports", "logs")
        for line in ({"role": "a", "line": 1}, {"role": "a"}):
            with self.assertRaises(schemas.jsonschema.ValidationError):
                schemas.check(line, "reports", "logs")
        with self.assertRaisesRegex(AssertionError, re.escape("$.novel")):
            schemas.check({"role": "a", "line": "", "novel": 1}, "reports", "logs")


class Output(Case):
    def report(self, command, *words):
        text = self.ctl(command, "--json", *words).stdout
        values = [json.loads(part) for part in (text.splitlines() if command == "logs" else [text])]
        for value in values:
            schemas.check(value, "reports", command)
        self.seen.add(command)
        return values[0]

    def sign_and_check(self):
        self.report("keygen", "release")
        rules = [{"users": ["root", 1002], "allow": ["read"]}]
        for file in (
            self.write("deploy/team.json", applies_to=["idle", "absent"], rules=rules),
            self.write("deploy/all.json", applies_to="daemon", rules=rules),
            self.write("deploy/idle.json", members={"a": {"exec": SLEEPER}}),
        ):
            self.report("check", file)
        self.report("sign", "--key", "release.key", file)
        self.report("verify", "--trust-dir", ".", file)

    def watch_and_control(self):
        self.create_imaging()
        for command in ("status", "crashes", "graph", "record"):
            self.assertTrue(self.report(command, "imaging"))
        for command in ("metrics", "doctor"):
            self.assertTrue(self.report(command))
        self.assertEqual([cluster["failed"] for cluster in self.report("list")], [0, 1])
        self.report("top", "--interval", "10ms")
        self.report("logs", "imaging", "flaky")
        self.report("call", "imaging", "blur", "1", "u32:7")
        self.report("call", "imaging", "blur", "1", "f64:inf", "u8:7", "--reply", "f64,u8")
        for command in ("stop", "start", "restart", "reset"):
            self.report(command, "imaging", "blur")
        self.report("revoke", "imaging", "viewer")
        self.report("revoke", "imaging", "--channel", "editor:blur")
        self.ctl("stop", "idle", "--generation", "9", status=1)

    def change_the_state(self):
        self.report("import", *FOLDERS)
        self.report("revoke", "imaging")
        self.assertTrue(self.report("status", "imaging")["revoke"])
        (self.folder / "deploy/team.json").unlink()
        self.write("deploy/idle.json", members={"a": {"exec": SLEEPER}, "b": {"exec": SLEEPER}})
        self.report("plan", *FOLDERS, "deploy")
        self.report("apply", *FOLDERS, "deploy")
        self.report("rollback", *FOLDERS, "--to", "1")
        self.report("refresh", *FOLDERS)

    def inspect_a_hub(self):
        def shows_the_guest():
            self.assertIsNone(host.poll())
            if self.run_program("clusterctl", "inspect", "hub").returncode != 0:
                return False
            peer = self.report("inspect", "hub")["peers"][0]
            return peer["state"] == "attached"

        host = self.start(BUILD / "examples/echo-host", "--hub-path=hub", "--", PLUGIN)
        wait_until(shows_the_guest)

    def test_every_command_prints_what_its_schema_describes(self):
        self.seen = set()
        self.sign_and_check()
        self.report("init", *FOLDERS)
        self.assertIsNone(self.report("apply", *FOLDERS, "deploy")["daemon"])
        self.start_daemon("--state-dir", "state")
        self.watch_and_control()
        self.change_the_state()
        self.report("create", self.write("brief.json", members={"a": {"exec": SLEEPER}}))
        self.report("daemon-reexec")
        self.report("events")
        self.inspect_a_hub()
        self.assertEqual(self.seen, reporting())


if __name__ == "__main__":
    unittest.main()
