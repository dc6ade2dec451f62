"""Peers, and whole calls to them."""

import errno
import sys
import weakref
from collections.abc import Callable
from ctypes import c_void_p
from functools import partial
from typing import TYPE_CHECKING, Any

from . import _native as c
from ._call import UNSENT, Call, call_failure
from ._convert import Metadata, bytes_at, method_id, string, write_metadata
from ._engine import AGAIN, Again, Engine, deadline_after, guarded, outcome
from ._errors import check
from ._handle import Handle, timed_out
from ._memory import Bytes, expose
from ._steady import FINALIZER, NOTHING, finalizer, free_once

if TYPE_CHECKING:
    import asyncio


class _WholeCall(c_void_p):
    """The handle of Peer.call(), which is spared the time that a Call takes."""

    sent = False

    def free(self) -> None:
        free_once(c.call_free, self)


class Peer(Handle):
    """Another process. One that stands for a cluster's role outlives that role's restarts."""

    _queues: "weakref.WeakValueDictionary[int, asyncio.Lock]"
    _finalize: Any = NOTHING
    __del__ = FINALIZER

    @classmethod
    def _of(cls, engine: Engine, handle: int) -> "Peer":
        """The one wrapper of a handle, with a reference of its own."""
        peer: Peer | None = engine.peers.get(handle)
        if peer is None or not peer._handle:
            peer = cls._new(engine, c.peer_name(handle).decode(errors="replace"))
            peer._queues = weakref.WeakValueDictionary()
            peer._finalize = finalizer(partial(setattr, peer._handle, "value", None),
                                       partial(c.peer_unref, handle))
            peer._handle.value = handle
            c.peer_ref(handle)
            engine.peers[handle] = peer
        return peer

    @classmethod
    def _from(cls, engine: Engine, function: Callable[..., int], *arguments: object) -> "Peer":
        """Calls a function whose last argument takes a reference."""
        pointer = c_void_p()
        try:
            check(function(*arguments, pointer))
            return cls._of(engine, pointer.value or 0)
        finally:
            c.peer_unref(pointer)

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
        engine, call, number = self._engine, _WholeCall(), method_id(method)
        try:
            reply = engine.block(lambda: self._advance(call, number, data, metadata),
                                 deadline_after(timeout))
        finally:
            if call:
                engine.garbage += (call.free,)
                engine.tidy()
        if reply is AGAIN:
            raise timed_out("the answer to" if call.sent else UNSENT, self._describe(method))
        return reply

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

    def _describe(self, method: str | int) -> str:
        return f"method {method!r} of {self._name}"

    @guarded
    def _prepare(self, method: str | int, metadata: Metadata) -> Call:
        number = method_id(method)
        call = Call._new(self._engine, self._describe(method))
        check(c.call_new(self._handle, number, call._handle))
        if metadata:
            write_metadata(c.call_set_metadata, call._handle, metadata)
        return call

    @guarded
    def _advance(self, call: _WholeCall, method: int, data: Bytes,
                 metadata: Metadata) -> bytes | Again:
        if not call.sent:
            pointer, size, _kept = expose(data)
            if not call:
                check(c.call_new(self._handle, method, call))
                if metadata:
                    write_metadata(c.call_set_metadata, call, metadata)
            call.sent = outcome(c.call_send(call, pointer, size, 0)) is not AGAIN
            return AGAIN

        status = c.call_wait(call, 0)
        if status == -errno.EAGAIN:
            return AGAIN
        if status < 0:
            raise call_failure(call, status)
        reply = bytes_at(c.call_result(call, self._engine.size), self._engine.size.value)
        free_once(c.call_free, call)
        return reply
