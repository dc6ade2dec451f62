"""The typed encoding. test_members.py also compares it with the library's."""

import dataclasses
import enum
import sys
import typing
import unittest

from libcluster import postcard
from libcluster.postcard import i8, i16, i32, i128, u8, u16, u32, u128


class Colour(enum.Enum):
    RED = "red"
    GREEN = "green"


class Point(typing.NamedTuple):
    x: i32
    y: i32


@dataclasses.dataclass
class Tree:
    colour: Colour
    branches: list["Tree"]
    at: Point | None = None


class Postcard(unittest.TestCase):
    def test_values_have_these_bytes(self):
        for kind, value, encoded in [
            (None, None, ""), (bool, False, "00"), (u8, 255, "ff"), (i8, -128, "80"),
            (u16, 127, "7f"), (u32, 300, "ac02"), (i16, -1, "01"), (i16, 32767, "feff03"),
            (u128, 2**128 - 1, "ff" * 18 + "03"), (i128, -2**127, "ff" * 18 + "03"),
            (float, 1.0, "000000000000f03f"), (str, "é", "02c3a9"), (bytes, b"", "00"),
            (list[u16], [1, 128], "02018001"), (dict[str, bool], {"a": True}, "01016101"),
            (u8 | None, None, "00"), (typing.Optional[u8], 0, "0100"), (None | str, "", "0100"),
            (tuple[u8, str], (1, "a"), "010161"), (Colour, Colour.GREEN, "01"),
            (Tree, Tree(Colour.RED, [Tree(Colour.GREEN, [])], Point(1, -1)), "0001010000010201"),
        ]:
            with self.subTest(kind=kind):
                self.assertEqual(postcard.encode(kind, value).hex(), encoded)
                self.assertEqual(postcard.decode(kind, memoryview(bytes.fromhex(encoded))), value)

    def test_bad_bytes_are_a_decode_error(self):
        for kind, encoded in [
            (u8, ""), (u8, "0000"), (bool, "02"), (u16, "ffff04"), (u16, "80808000"), (u32, "80"),
            (str, "01ff"), (bytes, "05aa"), (Colour, "02"), (u8 | None, "0200"),
            (list[None], "ffffffffffffffff7f"), (Tree, "0001" * 5000),
        ]:
            with self.subTest(kind=kind), self.assertRaises(postcard.DecodeError):
                postcard.decode(kind, bytes.fromhex(encoded))

    def test_a_few_bytes_cannot_take_much_memory_time_or_stack(self):
        colliding = [(number * sys.hash_info.modulus, None) for number in range(100)]
        self.addCleanup(sys.setrecursionlimit, sys.getrecursionlimit())
        sys.setrecursionlimit(10**8)
        for kind, encoded, problem in [
            (list[list[None]], b"\x7f" + bytes(range(126, -1, -1)), "out of range"),
            (dict[u128, None], postcard.encode(list[tuple[u128, None]], colliding), "same hash"),
            (Tree, b"\0\1" * 10**6, "too deeply"),
        ]:
            with self.subTest(kind=kind), self.assertRaisesRegex(postcard.DecodeError, problem):
                postcard.decode(kind, encoded)

    def test_bad_values_and_types_are_refused(self):
        for error, kind, value in [
            (OverflowError, u8, 256), (OverflowError, u32, -1), (OverflowError, i16, 32768),
            (TypeError, u32, 1.0), (TypeError, str, b""), (TypeError, bytes, 3),
            (TypeError, bool, 2), (TypeError, None, 1), (TypeError, Colour, "red"),
            (ValueError, tuple[u8, u8], (1,)), (TypeError, int, 1), (TypeError, str | bytes, ""),
            (TypeError, tuple[u8, ...], ()), (TypeError, list, []), (TypeError, list[str], "ab"),
            (TypeError, dict[u8, u8], [(1, 2)]),
        ]:
            with self.subTest(kind=kind), self.assertRaises(error):
                postcard.encode(kind, value)

    def test_a_prefix_leaves_the_rest(self):
        self.assertEqual(postcard.decode_prefix(u32, b"\xac\2rest"), (300, b"rest"))
