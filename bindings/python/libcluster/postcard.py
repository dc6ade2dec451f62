"""Postcard, the encoding that C peers and `clusterctl call` use, driven by type annotations.

    bool, str, bytes, None      themselves             list[T]       a sequence
    u8 ... u128, i8 ... i128    integers               dict[K, V]    a map
    f32, f64 or float           numbers                tuple[A, B]   the fields in order
    a dataclass or NamedTuple   the fields in order    T | None      an option
    an Enum                     its member's position
"""

import enum
import functools
import operator
import struct
import types
import typing
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar, overload

__all__ = ["DecodeError", "decode", "decode_prefix", "encode", "f32", "f64",
           "i8", "i16", "i32", "i64", "i128", "u8", "u16", "u32", "u64", "u128"]

_T = TypeVar("_T")
_Bytes = bytes | bytearray | memoryview

_DEPTH_MAX = 100  # of tuples, records and maps inside each other
_COLLISIONS_MAX = 64


class DecodeError(ValueError):
    """The bytes are no value of that type. From a handler, it tells the caller as much."""


class _Reader:
    def __init__(self, data: _Bytes) -> None:
        self.data = data if isinstance(data, bytes) else memoryview(data).tobytes()
        self.offset = 0
        self.depth = 0
        self._items_left = len(self.data)

    def error(self, problem: str) -> DecodeError:
        return DecodeError(f"cannot decode the value: at byte {self.offset} of {len(self.data)} "
                           f"{problem}; check that both sides agree on the types")

    def take(self, size: int) -> bytes:
        if size > len(self.data) - self.offset:
            raise self.error("it is cut short")
        self.offset += size
        return self.data[self.offset - size:self.offset]

    def varint(self, bits: int) -> int:
        number = 0
        for shift in range(0, bits, 7):
            byte = self.take(1)[0]
            number |= (byte & 0x7f) << shift
            if byte < 0x80 and number >> bits == 0:
                return number
        raise self.error("a number is out of range")

    def below(self, limit: int, number: int) -> int:
        if number >= limit:
            raise self.error(f"{number} is out of range")
        return number

    def count(self) -> int:
        """All sequences together may have an item for each byte, even if items take up none."""
        count = self.below(self._items_left + 1, self.varint(64))
        self._items_left -= count
        return count


class _Codec(NamedTuple):
    write: Callable[[Any], bytes]
    read: Callable[[_Reader], Any]


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7f:
        encoded.append(number & 0x7f | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _integer(bits: int, signed: bool) -> _Codec:
    lowest = -(1 << bits - 1) if signed else 0

    def write(value: int) -> bytes:
        value = operator.index(value)
        if not lowest <= value < lowest + (1 << bits):
            raise OverflowError(f"{value} does not fit {'i' if signed else 'u'}{bits}")
        if bits == 8:
            return value.to_bytes(1, signed=signed)
        return _varint(value << 1 ^ value >> bits if signed else value)

    def read(reader: _Reader) -> int:
        if bits == 8:
            return int.from_bytes(reader.take(1), signed=signed)
        number = reader.varint(bits)
        return number >> 1 ^ -(number & 1) if signed else number

    return _Codec(write, read)


def _real(layout: struct.Struct) -> _Codec:
    return _Codec(lambda value: layout.pack(_expect((float, int), value)),
                  lambda reader: layout.unpack(reader.take(layout.size))[0])


def _expect(kind: type | tuple[type, ...], value: Any) -> Any:
    if not isinstance(value, kind):
        name = (kind[0] if isinstance(kind, tuple) else kind).__name__
        raise TypeError(f"cannot encode {type(value).__name__} as {name}")
    return value


def _write_bytes(value: _Bytes) -> bytes:
    data = memoryview(value).tobytes()
    return _varint(len(data)) + data


def _read_text(reader: _Reader) -> str:
    try:
        return reader.take(reader.varint(64)).decode()
    except UnicodeDecodeError:
        raise reader.error("a string is not UTF-8") from None


_BOOL = _Codec(lambda value: bytes([_expect(bool, value)]),
               lambda reader: bool(reader.below(2, reader.take(1)[0])))
_UNIT = _Codec(lambda value: _expect(types.NoneType, value) or b"", lambda reader: None)
_DOUBLE = _real(struct.Struct("<d"))
_SIMPLE: dict[object, _Codec] = {
    None: _UNIT,
    types.NoneType: _UNIT,
    bool: _BOOL,
    float: _DOUBLE,
    bytes: _Codec(_write_bytes, lambda reader: reader.take(reader.varint(64))),
    str: _Codec(lambda value: _write_bytes(_expect(str, value).encode()), _read_text),
}

u8 = Annotated[int, _integer(8, False)]
u16 = Annotated[int, _integer(16, False)]
u32 = Annotated[int, _integer(32, False)]
u64 = Annotated[int, _integer(64, False)]
u128 = Annotated[int, _integer(128, False)]
i8 = Annotated[int, _integer(8, True)]
i16 = Annotated[int, _integer(16, True)]
i32 = Annotated[int, _integer(32, True)]
i64 = Annotated[int, _integer(64, True)]
i128 = Annotated[int, _integer(128, True)]
f32 = Annotated[float, _real(struct.Struct("<f"))]
f64 = Annotated[float, _DOUBLE]


def _sequence(item: _Codec) -> _Codec:
    def write(values: Sequence[Any]) -> bytes:
        if isinstance(values, str):
            raise TypeError("cannot encode str as list")
        return _varint(len(values)) + b"".join(map(item.write, values))

    return _Codec(write, lambda reader: [item.read(reader) for _ in range(reader.count())])


def _tuple(kinds: Sequence[object]) -> _Codec:
    """It looks its fields up late, so that a class can refer to itself."""

    def write(values: Sequence[Any]) -> bytes:
        if len(values) != len(kinds):
            raise ValueError(f"cannot encode {len(values)} values as a tuple of {len(kinds)}")
        return b"".join(_codec(kind).write(value) for kind, value in zip(kinds, values))

    def read(reader: _Reader) -> tuple[Any, ...]:
        reader.depth += 1
        if reader.depth > _DEPTH_MAX:
            raise reader.error("it is nested too deeply")
        values = [_codec(kind).read(reader) for kind in kinds]
        reader.depth -= 1
        return tuple(values)

    return _Codec(write, read)


def _map(pairs: _Codec) -> _Codec:
    def read(reader: _Reader) -> dict[Any, Any]:
        # Python's hash of a number is no secret, and keys that share one take quadratic time.
        items = pairs.read(reader)
        if max(Counter(hash(key) for key, _ in items).values(), default=0) > _COLLISIONS_MAX:
            raise reader.error("too many keys of a map have the same hash")
        return dict(items)

    return _Codec(lambda value: pairs.write(_expect(Mapping, value).items()), read)


def _option(some: _Codec) -> _Codec:
    return _Codec(lambda value: b"\0" if value is None else b"\1" + some.write(value),
                  lambda reader: some.read(reader) if _BOOL.read(reader) else None)


def _variant(kind: type[enum.Enum]) -> _Codec:
    members: list[enum.Enum] = list(kind)
    return _Codec(lambda value: _varint(members.index(_expect(kind, value))),
                  lambda reader: members[reader.below(len(members), reader.varint(32))])


def _record(kind: Any) -> _Codec:
    import dataclasses  # Only a program that has imported it can get here with one.

    names = ([field.name for field in dataclasses.fields(kind) if field.init]
             if dataclasses.is_dataclass(kind) else kind._fields)
    hints = typing.get_type_hints(kind, include_extras=True)
    fields = _tuple([hints[name] for name in names])
    return _Codec(lambda value: fields.write([getattr(value, name) for name in names]),
                  lambda reader: kind(**dict(zip(names, fields.read(reader)))))


@functools.lru_cache(maxsize=1024)
def _codec(kind: Any) -> _Codec:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind in _SIMPLE:
        return _SIMPLE[kind]
    if origin is Annotated:
        return parts[1] if isinstance(parts[1], _Codec) else _codec(parts[0])
    if origin is list and len(parts) == 1:
        return _sequence(_codec(parts[0]))
    if origin is dict and len(parts) == 2:
        return _map(_sequence(_tuple(parts)))
    if origin is tuple and ... not in parts:
        return _tuple(parts)
    if origin in (typing.Union, types.UnionType):
        some = set(parts).difference([types.NoneType])
        if len(some) == 1:
            return _option(_codec(some.pop()))
    if isinstance(kind, enum.EnumMeta):
        return _variant(typing.cast(type[enum.Enum], kind))
    if isinstance(kind, type) and {"__dataclass_fields__", "_fields"} & set(dir(kind)):
        return _record(kind)
    raise TypeError(f"postcard has no encoding for {kind!r}; an integer needs a width, such as "
                    "postcard.u32, and help(postcard) lists the rest")


def encode(kind: object, value: object) -> bytes:
    """Encodes a value of that type. Several, as a tuple, are their encodings in a row."""
    return _codec(kind).write(value)


def _read(kind: object, data: _Bytes) -> tuple[Any, _Reader]:
    reader = _Reader(data)
    try:
        return _codec(kind).read(reader), reader
    except RecursionError:
        raise reader.error("it is nested too deeply") from None


@overload
def decode(kind: type[_T], data: _Bytes) -> _T: ...
@overload
def decode(kind: object, data: _Bytes) -> Any: ...


def decode(kind: object, data: _Bytes) -> Any:
    """Decodes one value of that type, which must take up all of `data`."""
    value, reader = _read(kind, data)
    if reader.offset < len(reader.data):
        raise reader.error("it has ended, and the rest is left over")
    return value


@overload
def decode_prefix(kind: type[_T], data: _Bytes) -> tuple[_T, bytes]: ...
@overload
def decode_prefix(kind: object, data: _Bytes) -> tuple[Any, bytes]: ...


def decode_prefix(kind: object, data: _Bytes) -> tuple[Any, bytes]:
    """Decodes the first value and also returns the rest, as for a variant and then its fields."""
    value, reader = _read(kind, data)
    return value, reader.data[reader.offset:]
