"""Peers, and whole calls to them."""

import functools
import sys
import weakref
from typing import TYPE_CHECKING

from . import _native as c
from ._call import Call
from ._convert import Metadata, method_id, string, write_metadata
from ._engine import AGAIN, Again, Engine, deadline_after, guarded, outcome
from ._errors import check
from ._handle import Handle
from ._memory import Bytes

if TYPE_CHECKING:
    import asyncio


class Peer(Handle):
    """Another process. One that stands for a cluster's role outlives that role's restarts."""

    _queues: "weakref.WeakValueDictionary[int, asyncio.Lock]"

    @classmethod
    def _of(cls, engine: Engine, handle: int) -> "Peer":
        """The one wrapper of a handle, with a reference of its own."""
        peer: Peer | None = engine.peers.get(handle)
        if peer is None or not peer._handle:
            name = c.peer_name(handle).decode(errors="replace")
            peer = engine.peers[handle] = cls._wrap(engine, c.peer_ref(handle), name)
            peer._queues = weakref.WeakValueDictionary()
        return peer

    @classmethod
    def _from_output(cls, engine: Engine) -> "Peer":
        """For the reference that the library has just given."""
        handle = engine.pointer.value or 0
        peer = cls._of(engine, handle)
        c.peer_unref(handle)
        return peer

    def __del__(self) -> None:
        handle, self._handle = self._handle, 0
        if handle:
            self._engine.discard(functools.partial(c.peer_unref, handle))

    @property
    def name(self) -> str:
        """Its role, or the name that it was spawned under."""
        return self._name

    @property
    @guarded
    def pid(self) -> int | None:
        """Its process id, if it is there and that is known."""
        return c.peer_pid(self._handle) or None

    @property
    @guarded
    def connected(self) -> bool:
        """Whether it was connected when the loop last ran."""
        return c.peer_status(self._handle) == 0

    def wait(self, *, timeout: float | None = None) -> None:
        """Waits until it is connected. DisconnectedError if it never will be again."""
        self._block(self._poll, deadline_after(timeout), "a connection to")

    async def wait_async(self) -> None:
        await self._until(self._poll)

    def call(self, method: str | int, data: Bytes = b"", *, metadata: Metadata = (),
             timeout: float | None = None) -> bytes:
        """Calls a method and returns its reply. A timeout or Ctrl-C cancels the call."""
        deadline = deadline_after(timeout)
        with self._prepare(method, metadata) as call:
            call._block(functools.partial(call._send, data), deadline, "room for")
            call._block(call._poll, deadline, "the answer to")
            return call.data

    async def call_async(self, method: str | int, data: Bytes = b"", *,
                         metadata: Metadata = ()) -> bytes:
        """Cancelling the task cancels the call."""
        self._engine.enter_event_loop()
        with self._prepare(method, metadata) as call:
            if call._send(data) is AGAIN:
                # Calls of about one size need the same room, so only the first looks for it.
                size = memoryview(data).nbytes.bit_length()
                async with self._queues.setdefault(size, sys.modules["asyncio"].Lock()):
                    await call.send_async(data)
            await call.wait_async()
            return call.data

    def prepare(self, method: str | int, *, metadata: Metadata = ()) -> Call:
        """Begins a call that has streams, avoids copies, or is waited for later."""
        return self._prepare(method, metadata)

    def close(self, reason: str | None = None) -> None:
        """Says goodbye for good, and fails all calls and streams. It does not wait."""
        self._close(string("a reason", reason))

    @guarded
    def _close(self, reason: bytes | None) -> None:
        c.peer_close(self._handle, reason)
        self._engine.wake()

    @guarded
    def _poll(self) -> int | Again:
        return outcome(c.peer_wait(self._handle, 0))

    @guarded
    def _prepare(self, method: str | int, metadata: Metadata) -> Call:
        pointer = self._engine.pointer
        name = f"method {method!r} of {self._name}"
        check(c.call_new(self._handle, method_id(method), pointer))
        call = Call._wrap(self._engine, pointer.value, name)
        if metadata:
            write_metadata(c.call_set_metadata, call._handle, metadata)
        return call
