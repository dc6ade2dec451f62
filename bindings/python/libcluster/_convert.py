"""Arguments on their way to C. ctypes would cut numbers and strings short without a word."""

import ctypes
import functools
import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from . import _native as c
from ._errors import check

Text = str | bytes | os.PathLike[str]
Value = str | bytes | int
Metadata = Mapping[str, Value] | Iterable[tuple[str, Value]]

# Copies `size` bytes from an address. ctypes.string_at() is slower, and cuts the size to an int.
bytes_at: Callable[[Any, int], bytes] = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi))


def unsigned(name: str, value: int | None, bits: int) -> int:
    """None is 0, which the library takes as the default."""
    number = 0 if value is None else operator.index(value)
    if not 0 <= number < 1 << bits:
        raise ValueError(f"{name} must be from 0 to 2**{bits} - 1, not {number}")
    return number


def seconds(name: str, value: float) -> float:
    if not value >= 0:
        raise ValueError(f"{name} must be a number of seconds from 0 on, not {value}")
    return value


def nanoseconds(name: str, value: float | None) -> int:
    """None is 0, for the default, so a time is at least 1."""
    return 0 if value is None else int(max(1, min(seconds(name, value) * c.CLUSTER_SEC, 2**63)))


def string(name: str, value: Text | None) -> bytes | None:
    encoded = None if value is None else os.fsencode(value)
    if encoded and b"\0" in encoded:
        raise ValueError(f"{name} must not hold a NUL: {value!r}")
    return encoded


def strings(name: str, values: Sequence[Text]) -> "ctypes.Array[ctypes.c_char_p]":
    """An array that ends with NULL."""
    if isinstance(values, (str, bytes, os.PathLike)):
        raise TypeError(f"{name} must be a list of strings; write [{values!r}]")
    encoded = [string(name, os.fspath(value)) for value in values]
    return (ctypes.c_char_p * (len(encoded) + 1))(*encoded)


@functools.lru_cache(maxsize=1024, typed=True)
def method_id(method: str | int) -> int:
    if isinstance(method, str):
        return c.method_id(string("a method's name", method.encode()) or b"")
    return unsigned("a method's number", operator.index(method), 64)


def _entry(key: str, value: Value, buffers: list[Any]) -> c.cluster_metadata:
    if not isinstance(key, str) or not isinstance(value, (str, bytes, int)):
        raise TypeError(f"metadata maps a str to a str, bytes or an int, not {key!r} to {value!r}")

    name = string("a metadata key", key.encode())
    if isinstance(value, int):
        return c.cluster_metadata(name, c.CLUSTER_METADATA_U64, number=unsigned(key, value, 64))

    kind = c.CLUSTER_METADATA_STRING if isinstance(value, str) else c.CLUSTER_METADATA_BYTES
    data = value.encode() if isinstance(value, str) else bytes(memoryview(value))
    buffers.append(ctypes.create_string_buffer(data))
    return c.cluster_metadata(name, kind, ctypes.addressof(buffers[-1]), len(data))


def write_metadata(setter: Callable[..., int], handle: ctypes.c_void_p, metadata: Metadata) -> None:
    buffers: list[Any] = []
    pairs = metadata.items() if isinstance(metadata, Mapping) else metadata
    entries = [_entry(key, value, buffers) for key, value in pairs]
    check(setter(handle, (c.cluster_metadata * len(entries))(*entries), len(entries)))


def _value(entry: c.cluster_metadata) -> Value:
    if entry.type == c.CLUSTER_METADATA_U64:
        return int(entry.number)
    data = bytes_at(entry.data, entry.size)
    return data.decode() if entry.type == c.CLUSTER_METADATA_STRING else data


def read_metadata(getter: Callable[..., int], handle: ctypes.c_void_p) -> list[tuple[str, Value]]:
    entries = ctypes.POINTER(c.cluster_metadata)()
    count = ctypes.c_size_t()
    check(getter(handle, entries, count))
    return [(entries[i].key.decode(), _value(entries[i])) for i in range(count.value)]
