"""Calls that we make, step by step."""

import ctypes
import errno
from typing import TypeVar

from . import _native as c
from . import postcard
from ._convert import Value, bytes_at, read_metadata, unsigned
from ._engine import AGAIN, Again, deadline_after, guarded, outcome
from ._errors import RemoteError, UnknownMethodError, describe, failure
from ._handle import Lender, Resource
from ._memory import Bytes, Lease
from ._stream import Receiver, Sender, Stream

S = TypeVar("S", bound=Stream)

UNSENT = "a connection, or room, for"


def call_failure(handle: ctypes.c_void_p, status: int) -> OSError:
    text = describe(status)
    if status == -errno.ENOSYS:
        return UnknownMethodError(-status, text)
    if status != -errno.EREMOTEIO:
        return failure(status, text)

    size = ctypes.c_size_t()
    error = RemoteError(bytes_at(c.call_result(handle, size), size.value))
    error.strerror = text
    return error


class Call(Lender, Resource):
    """From Peer.prepare(). Closing it before its answer has come cancels it."""

    _free = c.call_free
    _hold = c.call_hold
    _stream_ids = b""
    _sent = False
    _answered = False

    def sender(self, *, timeout: float | None = None) -> Sender:
        """Opens a stream to the callee, before any loan. Its id goes ahead of the arguments."""
        return self._block(lambda: self._open(Sender), deadline_after(timeout), "a stream of")

    async def sender_async(self) -> Sender:
        return await self._until(lambda: self._open(Sender))

    def receiver(self, *, timeout: float | None = None) -> Receiver:
        """Opens a stream from the callee, likewise. It ends with the answer, or its error."""
        return self._block(lambda: self._open(Receiver), deadline_after(timeout), "a stream of")

    async def receiver_async(self) -> Receiver:
        return await self._until(lambda: self._open(Receiver))

    def loan(self, size: int, *, timeout: float | None = None) -> memoryview:
        """Lends shared memory for the arguments. Send this very view, and nothing is copied."""
        return self._block(lambda: self._borrow(size), deadline_after(timeout), UNSENT)

    async def loan_async(self, size: int) -> memoryview:
        return await self._until(lambda: self._borrow(size))

    def send(self, data: Bytes = b"", *, timeout: float | None = None) -> None:
        """Sends the request, waiting for the peer to connect and to have room."""
        self._block(lambda: self._send(data), deadline_after(timeout), UNSENT)

    async def send_async(self, data: Bytes = b"") -> None:
        await self._until(lambda: self._send(data))

    def wait(self, *, timeout: float | None = None) -> None:
        """Waits for the answer, and raises if that is an error. After a timeout it goes on."""
        self._block(self._poll, deadline_after(timeout), "the answer to")

    async def wait_async(self) -> None:
        await self._until(self._poll, self._watch)

    @property
    @guarded
    def data(self) -> bytes:
        """A copy of the reply."""
        return bytes_at(*self._result())

    @guarded
    def view(self) -> memoryview:
        """The reply where it lies, until the call is closed."""
        self._handle.borrowed = self._handle.borrowed or Lease(*self._result())
        return self._handle.borrowed.view()

    @property
    @guarded
    def metadata(self) -> list[tuple[str, Value]]:
        """What came with the answer."""
        self._result()
        return read_metadata(c.call_metadata, self._handle)

    def _result(self) -> tuple[int, int]:
        if not self._answered:
            raise ValueError(f"there is no answer to {self._name}; wait() for it first")
        return c.call_result(self._handle, self._engine.size) or 0, self._engine.size.value

    def _failure(self, status: int) -> OSError | None:
        if self._handle and self._sent and c.call_wait(self._handle, 0) == status:
            return call_failure(self._handle, status)
        return None

    def _check_unsent(self) -> None:
        if self._sent:
            raise ValueError(f"{self._name} was sent; prepare a new call")

    @guarded
    def _open(self, kind: type[S]) -> S | Again:
        self._check_unsent()
        if self._handle.loan:
            raise ValueError("open a call's streams before taking its loan")

        stream = kind._new(self._engine, self._name)
        if outcome(c.call_open_stream(self._handle, kind._direction, 0, stream._handle)) is AGAIN:
            stream.close()
            return AGAIN

        stream._call = self
        self._stream_ids += postcard.encode(postcard.u32, c.stream_id(stream._handle))
        return stream

    @guarded
    def _borrow(self, size: int) -> memoryview | Again:
        ids, pointer = self._stream_ids, self._engine.pointer
        size = len(ids) + unsigned("a size", size, 31)
        self._check_unsent()
        self._drop_leases()
        if outcome(c.call_loan(self._handle, size, 0, pointer)) is AGAIN:
            return AGAIN
        ctypes.memmove(pointer, ids, len(ids))
        return self._lend(size, len(ids))

    @guarded
    def _send(self, data: Bytes) -> int | Again:
        self._check_unsent()
        if self._stream_ids and not self._is_loan(data):
            data = self._stream_ids + memoryview(data).tobytes()

        pointer, size, _kept = self._outgoing(data)
        loan, self._handle.loan = self._handle.loan, None
        result = outcome(c.call_send(self._handle, pointer, size, 0))
        if result is AGAIN:
            self._handle.loan = loan
        else:
            self._sent = True
        return result

    @guarded
    def _poll(self) -> None | Again:
        status = c.call_wait(self._handle, 0)
        if status == -errno.EAGAIN:
            return AGAIN
        self._answered = status in (0, -errno.EREMOTEIO)
        if status < 0:
            raise call_failure(self._handle, status)
        return None

    @guarded
    def _watch(self) -> int:
        c.call_on_done(self._handle, self._engine.stir, None)
        return self._handle.value or 0
