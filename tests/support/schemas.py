"""Holds JSON to the project's schemas, more strictly than its consumers should.

The published schemas allow unknown keys, so that later versions can add some. Here a key that a
schema does not describe is a fault, or it would go undocumented.

    schemas.py SCHEMA PART FILE     checks each item of the array in FILE
"""

import functools
import json
import pathlib
import sys

try:
    import jsonschema
except ImportError:
    print("skipped: python3-jsonschema is not installed")
    sys.exit(77)

FOLDER = pathlib.Path(__file__).resolve().parents[2] / "schemas"
Validator = jsonschema.Draft202012Validator


@functools.cache
def read(name):
    return json.loads((FOLDER / f"{name}.schema.json").read_text(encoding="utf-8"))


def inline(node, name):
    if isinstance(node, list):
        return [inline(item, name) for item in node]
    if not isinstance(node, dict):
        return node

    copy = {key: inline(item, name) for key, item in node.items() if key not in ("$ref", "$defs")}
    if "$ref" in node:
        file, _, part = node["$ref"].partition("#/$defs/")
        target = load(file.removesuffix(".schema.json") or name, part)
        copy["allOf"] = [target, *copy.get("allOf", [])]
    return copy


@functools.cache
def load(name, part=""):
    """A schema, or one of its $defs, with each reference replaced by what it names."""
    return inline(read(name)["$defs"][part] if part else read(name), name)


def applying(schema, value):
    """The schema, and each of its parts that has a say about this value."""
    if not isinstance(schema, dict):
        return
    parts = schema.get("allOf", []) + [
        part for part in schema.get("anyOf", []) if Validator(part).is_valid(value)
    ]
    if "then" in schema and Validator(schema["if"]).is_valid(value):
        parts.append(schema["then"])

    yield schema
    for part in parts:
        yield from applying(part, value)


def undescribed(schemas, value, path="$"):
    """The paths of the keys that none of the schemas describes."""
    if not isinstance(value, (list, dict)):
        return
    schemas = [part for schema in schemas for part in applying(schema, value)]

    if isinstance(value, list):
        for item in value:
            yield from undescribed([s["items"] for s in schemas if "items" in s], item, path + "[]")
        return

    for key, item in value.items():
        inner = [s.get("properties", {}).get(key, s.get("additionalProperties")) for s in schemas]
        if any(inner):
            yield from undescribed(inner, item, f"{path}.{key}")
        else:
            yield f"{path}.{key}"


def check(value, name, part=""):
    schema = load(name, part)

    Validator(schema).validate(value)
    if extra := sorted(set(undescribed([schema], value))):
        raise AssertionError(f"{name}.schema.json {part} does not describe {', '.join(extra)}")


if __name__ == "__main__":
    for item in json.loads(pathlib.Path(sys.argv[3]).read_text(encoding="utf-8")):
        check(item, *sys.argv[1:3])
