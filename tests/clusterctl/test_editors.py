#!/usr/bin/python3
"""An editor with the schemas must judge manifests and policies as `clusterctl check` does.

A sample with every key is changed in one place at a time: a key is taken out, added, or given each
of many values. The two must then agree, but for what only the parser can know.
"""

import copy
import json
import re
import unittest

import schemas
from harness import Case

DIGEST = "a" * 64
KEY = "RWQAAAAAAAAAADtqJ7zOtqQtYqOo0CpvDXNlMhV3HeJDpjrASKGLWdop"

SPAWNED = {
    "exec": ["program", "--flag"],
    "sha256": DIGEST,
    "user": "plugins",
    "env": {"LEVEL": "3"},
    "sandbox": {"network": True, "spawn": True, "read": ["/opt"], "write": ["/srv"]},
    "limits": {"memory": "1GiB", "files": 64},
    "caps": ["read"],
    "required": False,
    "instances": 2,
    "ready_timeout": "1s",
    "stop_timeout": "1s",
    "after": ["b"],
    "ready": "notify",
    "watchdog": "1s",
    "standby": False,
    "restart": {
        "policy": "always",
        "max_restarts": 1,
        "window": "1h",
        "backoff_base": "0",
        "backoff_max": "1d",
        "pledge_violations": True,
        "fallback": "c",
    },
    "quarantine": {"threshold": 2, "window": "1h"},
}
PRINCIPAL = {"uid": 1, "gid": 1, "user": "u", "sha256": DIGEST, "unit": "v.service", "key": KEY}
MANIFEST = {
    "version": 1,
    "name": "m",
    "serial": 7,
    "quiesce_timeout": "1s",
    "strategy": "one_for_all",
    "restart": {"max_restarts": 1, "window": "1h"},
    "degraded_boot": {"trigger": "b", "fallback": "c", "timeout": "1s"},
    "members": {
        "a": SPAWNED,
        "b": {"exec": ["b"]},
        "c": {"exec": ["c"]},
        "d": {"principal": PRINCIPAL, "required": False},
    },
    "channels": [{"host": "a", "guest": "d", "max_payload": "1MiB"}],
}
POLICY = {
    "version": 1,
    "name": "p",
    "serial": 7,
    "applies_to": ["m"],
    "rules": [{"users": ["alice"], "groups": [], "allow": ["read"]}],
}

SCALARS = [True, 0, 1, -1, 1.5, 256, 2**32, "", "b", "a b", "-a", "n" * 256]
AMOUNTS = ["1m30s", "1.5 hours", "20000µs", "1s1", "1 fortnight", "1.5 mib", "2 MB", "4.096", "4X"]
WORDS = ["/", "daemon", "create", "never", "join", "rest_for_one", "a.service", DIGEST, KEY]
CONTAINERS = [None, [], {}, {"x-note": 1}, [[]]]

# How roles relate, and the bounds of an amount that has a unit.
BEYOND_SCHEMAS = re.compile(
    "no member has the role|fallback[,;]|a standby waits|shorter than backoff_base"
    "|'[0-9.]+ ?[a-zA-Zµ]+' is out of range"
)


def places(node, path=()):
    """The path to each value, with that value. Members b and c are only there to be named."""
    yield path, node
    if isinstance(node, (dict, list)) and path not in (("members", "b"), ("members", "c")):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


def at(node, path):
    for key in path:
        node = node[key]
    return node


def changed(sample, path, *value):
    """A copy with that value at the path, or with nothing there."""
    sample = copy.deepcopy(sample)
    if value:
        at(sample, path[:-1])[path[-1]] = value[0]
    else:
        del at(sample, path[:-1])[path[-1]]
    return sample


def values_for(value):
    if isinstance(value, (dict, list)):
        return [*CONTAINERS, "b", "daemon"]
    if isinstance(value, str):
        is_amount = value[0].isdigit()
        return [*SCALARS, *(AMOUNTS if is_amount else WORDS), []]
    return [*SCALARS, []]


def changes(sample):
    for path, value in places(sample):
        if path:
            yield (path,)
            yield from ((path, other) for other in values_for(value))
        if isinstance(value, dict):
            yield from (((*path, key), "text") for key in ("x-note", "$schema", "note"))


def described(schema, node, key):
    """What the schema says of a key of this node, or an item."""
    for part in schemas.applying(schema, node):
        if isinstance(key, int):
            yield part.get("items")
        else:
            yield part.get("properties", {}).get(key, part.get("additionalProperties"))


def property_at(name, sample, path):
    schema = schemas.load(name)
    for depth, key in enumerate(path):
        schema = next(filter(None, described(schema, at(sample, path[:depth]), key)))
    return schema


class Agreement(Case):
    def parse(self, document):
        (self.folder / "file.json").write_text(json.dumps(document))
        outcome = self.run_program("clusterctl", "check", "--json", "file.json")
        self.assertIn(outcome.returncode, (0, 1), outcome)
        return outcome

    def compare(self, name, sample, changes):
        validator = schemas.Validator(schemas.load(name))
        disagreements = []

        for path, *value in changes:
            document = changed(sample, path, *value)
            outcome = self.parse(document)
            if outcome.returncode == 0:
                # Where text is expected, the parser takes any scalar as it is spelt.
                agreed = validator.is_valid(document) or (
                    value
                    and not isinstance(value[0], (str, list, dict))
                    and validator.is_valid(changed(sample, path, json.dumps(value[0])))
                )
            else:
                agreed = BEYOND_SCHEMAS.search(outcome.stderr) or not validator.is_valid(document)
            if not agreed:
                disagreements.append(f"{path} = {value}: {outcome.stderr or 'the parser accepts'}")
        self.assertEqual(disagreements, [])

    def test_on_manifests(self):
        misplaced = [(("members", "d", key), value) for key, value in SPAWNED.items()]
        misplaced.append((("members", "a", "principal"), PRINCIPAL))
        self.compare("manifest", MANIFEST, [*changes(MANIFEST), *misplaced])

    def test_on_policies(self):
        self.compare("policy", POLICY, changes(POLICY))

    def test_on_every_key_its_default_and_that_it_is_explained(self):
        for name, sample in (("manifest", MANIFEST), ("policy", POLICY)):
            schemas.check(json.loads(self.parse(sample).stdout), name)
            in_sample = set()

            for path, _ in places(sample):
                if not path or isinstance(path[-1], int) or path[-2:-1] in (("members",), ("env",)):
                    continue
                schema = property_at(name, sample, path)
                parts = [schema, *schema.get("allOf", [])]
                self.assertTrue(any("description" in part for part in parts), path)
                in_sample.add(path[-1])

                # Each of these two yields to the other.
                bare = changed(sample, path)
                if path[-1].startswith("backoff_"):
                    bare = changed(sample, path[:-1], {})
                outcome = self.parse(bare)
                if outcome.returncode == 0:
                    filled = at(json.loads(outcome.stdout), path[:-1]).get(path[-1])
                    if not any("properties" in part for part in parts):
                        self.assertEqual(schema.get("default"), filled, path)

            definitions = [schemas.read(name), *schemas.read(name)["$defs"].values()]
            self.assertEqual(in_sample, {k for d in definitions for k in d.get("properties", [])})


if __name__ == "__main__":
    unittest.main()
