"""Memoryviews of the library's memory that can't outlive it.

A view can be released, but its slices, and arrays that were made of it, can't. All of them keep
one object alive, the region. If that is still there when its lease ends, a hold keeps the bytes
for as long as the region lives.
"""

import ctypes
import mmap
import os
import threading
import weakref
from collections.abc import Callable
from ctypes import c_int, c_size_t, c_ssize_t, c_void_p
from functools import lru_cache, partial
from typing import Any

from . import _native as c
from ._convert import bytes_at
from ._engine import Engine
from ._errors import check
from ._steady import FINALIZER, NOTHING, at_the_end, free_once

Bytes = bytes | bytearray | memoryview

MADV_WIPEONFORK = 18
MADV_KEEPONFORK = 19
MAP_FIXED = 0x10


class _Buffer(ctypes.Structure):
    """Py_buffer, which is in the stable ABI. Its fields after the first fit in ten words."""

    _fields_ = [("address", c_void_p), ("rest", c_ssize_t * 10)]


_process = ctypes.PyDLL(None)
_get_buffer = ctypes.PYFUNCTYPE(c_int, ctypes.py_object, ctypes.POINTER(_Buffer), c_int)(
    ("PyObject_GetBuffer", _process))
_release_buffer = ctypes.PYFUNCTYPE(None, ctypes.POINTER(_Buffer))(("PyBuffer_Release", _process))
_madvise = ctypes.PYFUNCTYPE(c_int, c_void_p, c_size_t, c_int)(("madvise", _process))
_mmap = ctypes.PYFUNCTYPE(c_void_p, c_void_p, c_size_t, c_int, c_int, c_int, ctypes.c_long)(
    ("mmap", _process))

_regions: "dict[int, weakref.ref[Any]]" = {}  # a WeakValueDictionary's callback could drop a Ctrl-C
_forking = threading.RLock()
_bequests: list[tuple[Any, bytes]] = []


def expose(data: Bytes) -> tuple[bytes | int, int, object]:
    """Gives a pointer, a size, and an object to keep for as long as they are used."""
    if type(data) is bytes:
        return data, len(data), None
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"a payload must be bytes-like, not {type(data).__name__}; "
                        "postcard.encode() turns other values into bytes") from None
    if not view.c_contiguous:
        return expose(view.tobytes())

    buffer = _Buffer()
    try:
        _get_buffer(view, buffer, 0)
    finally:
        _release_buffer(buffer)
    return buffer.address, view.nbytes, view


@lru_cache(maxsize=64)
def _region_type(size: int) -> Any:
    return ctypes.c_ubyte * size


class _Keeper:
    """Frees a hold after the last region that refers to this."""

    __del__ = FINALIZER
    _finalize: Any = NOTHING

    def __init__(self, engine: Engine) -> None:
        self.hold = c_void_p()

        # In a garbage cycle, finalizers that run after ours can still read the views.
        self._token: set[None] = set()
        release = partial(free_once, c.hold_free, self.hold)
        self._finalize = at_the_end(self._token, partial(engine.garbage.append, release),
                                    engine.tidy)


class Lease:
    """Bytes that a handle lends. The first `start` are not shown."""

    def __init__(self, address: int, size: int, start: int = 0, writable: bool = False) -> None:
        self.address, self.size, self.start = address, size, start
        self.views: list[memoryview] = []
        self.keeper: _Keeper | None = None
        self._writable = writable

        kind = _region_type(size - start)
        if size <= c.CLUSTER_HOLD_SMALL and not writable:
            self._region = kind.from_buffer_copy(bytes_at(address, size), start)
        else:
            with _forking:
                self._region = kind.from_address(address + start)
                key = id(self._region)
                _regions[key] = weakref.ref(self._region, partial(_regions.pop, key))
        self._survivor: Callable[[], Any] = weakref.ref(self._region)

    def view(self) -> memoryview:
        view = memoryview(self._region).cast("B")
        self.views.append(view if self._writable else view.toreadonly())
        return self.views[-1]

    def recall(self) -> Any:
        """Releases the views, and returns the region if something else still refers to it."""
        for view in self.views:
            try:
                view.release()
            except BufferError:
                pass
        if self._region is not None:
            # The collector may have cleared the earlier reference, if this is part of a cycle.
            self._survivor = weakref.ref(self._region)
            self._region = None
        return self._survivor()


def end_leases(leases: list[Lease], hold: Callable[[c_void_p], int], engine: Engine) -> None:
    """Makes it safe for the handle to take its bytes back. It may be repeated.

    The address of a lease stays valid until the handle does so, or the lease is dropped.
    """
    regions = [lease.recall() for lease in leases if not (lease.keeper and lease.keeper.hold)]
    if all(region is None for region in regions):
        return

    keeper = _Keeper(engine)
    for region in regions:
        if region is not None:
            vars(region).setdefault("keepers", []).append(keeper)
    for lease in leases:
        lease.keeper = keeper
    check(hold(keeper.hold))


def _pages(region: Any) -> tuple[int, int]:
    offset = ctypes.addressof(region) % mmap.PAGESIZE
    return ctypes.addressof(region) - offset, offset + len(region)


def _is_shared(region: Any) -> bool:
    """The library also lends from its heap. Only such memory takes this advice."""
    page = _pages(region)[0]
    return bool(_madvise(page, 1, MADV_WIPEONFORK) or _madvise(page, 1, MADV_KEEPONFORK))


def _before_fork() -> None:
    """A child gets no segment, so its views need a copy, at addresses that nothing else takes."""
    _forking.acquire()
    for reference in _regions.copy().values():
        region = reference()
        if region is not None and len(region) > 0 and _is_shared(region):
            _bequests.append((region, bytes(region)))
            _madvise(*_pages(region), mmap.MADV_DOFORK)


def _after_fork_in_parent() -> None:
    for region, _ in _bequests:
        _madvise(*_pages(region), mmap.MADV_DONTFORK)
    _bequests.clear()
    _forking.release()


def _after_fork_in_child() -> None:
    global _forking

    _forking = threading.RLock()
    for region, _ in _bequests:
        _mmap(*_pages(region), mmap.PROT_READ | mmap.PROT_WRITE,
              mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_FIXED, -1, 0)
    for region, copy in _bequests:
        ctypes.memmove(region, copy, len(copy))
    _bequests.clear()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent,
                    after_in_child=_after_fork_in_child)
