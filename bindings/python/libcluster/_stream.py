"""Streams: values that flow one way, in order, beside a call."""

from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

from . import _native as c
from ._convert import bytes_at, unsigned
from ._engine import AGAIN, Again, deadline_after, guarded, outcome
from ._handle import Lender, Resource
from ._memory import Bytes, Lease

if TYPE_CHECKING:
    from ._call import Call

T = TypeVar("T")


class Stream(Lender, Resource):
    _direction: ClassVar[int]
    _free = c.stream_free
    _hold = c.stream_hold
    _call: "Call | None" = None  # on the caller's side; collecting it would abort the stream
    _broken = False

    def _outcome(self, result: int) -> int | Again:
        """A stream that has ended with its call raises what the call does."""
        try:
            return outcome(result)
        except OSError as error:
            self._broken = isinstance(error, ConnectionError)
            raise (self._call and self._call._failure(result)) or error from None

    @guarded
    def _watch(self) -> int:
        c.stream_on_ready(self._handle, self._engine.stir, None)
        return self._handle.value or 0


class Sender(Stream):
    """The sending end of a stream. Leaving its `with` block by an exception aborts the stream."""

    _direction = c.CLUSTER_STREAM_SEND

    def send(self, data: Bytes, *, timeout: float | None = None) -> None:
        """Sends one value, waiting while the receiver is too far behind."""
        self._block(lambda: self._send(data), deadline_after(timeout), "room in")

    async def send_async(self, data: Bytes) -> None:
        await self._until(lambda: self._send(data), self._watch)

    def loan(self, size: int, *, timeout: float | None = None) -> memoryview:
        """Lends shared memory for the next value. Send this very view, and nothing is copied."""
        return self._block(lambda: self._borrow(size), deadline_after(timeout), "room in")

    async def loan_async(self, size: int) -> memoryview:
        return await self._until(lambda: self._borrow(size), self._watch)

    def close(self) -> None:
        """Ends the stream; all that was sent arrives. One to a caller ends with the answer."""
        try:
            if self._handle and self._call and self._engine.thread and not self._engine.closed:
                self._finish()
        finally:
            super().close()

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        if kind:
            Resource.close(self)
        else:
            self.close()

    @guarded
    def _send(self, data: Bytes) -> int | Again:
        pointer, size, _kept = self._outgoing(data)
        loan, self._handle.loan = self._handle.loan, None
        result = self._outcome(c.stream_send(self._handle, pointer, size, 0))
        if result is AGAIN:
            self._handle.loan = loan
        return result

    @guarded
    def _borrow(self, size: int) -> memoryview | Again:
        size = unsigned("a size", size, 32)
        self._drop_leases()
        if self._outcome(c.stream_loan(self._handle, size, 0, self._engine.pointer)) is AGAIN:
            return AGAIN
        return self._lend(size)

    @guarded
    def _finish(self) -> None:
        self._drop_leases()
        self._outcome(c.stream_close(self._handle))


class Receiver(Stream):
    """The receiving end of a stream, for `for` and `async for`. Closing it early aborts it."""

    _direction = c.CLUSTER_STREAM_RECEIVE

    def receive(self, *, timeout: float | None = None) -> bytes | None:
        """A copy of the next value, or None at the end."""
        return self._block(lambda: self._next(self._copy), deadline_after(timeout), "a value of")

    async def receive_async(self) -> bytes | None:
        return await self._until(lambda: self._next(self._copy), self._watch)

    def receive_view(self, *, timeout: float | None = None) -> memoryview | None:
        """The next value where it lies, until the next receive; or None at the end."""
        return self._block(lambda: self._next(self._show), deadline_after(timeout), "a value of")

    async def receive_view_async(self) -> memoryview | None:
        return await self._until(lambda: self._next(self._show), self._watch)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        if (value := self.receive()) is None:
            raise StopIteration
        return value

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if (value := await self.receive_async()) is None:
            raise StopAsyncIteration
        return value

    @guarded
    def _next(self, take: Callable[[int, int], T]) -> T | None | Again:
        pointer, size = self._engine.pointer, self._engine.size
        self._drop_leases()
        result = self._outcome(c.stream_borrow(self._handle, 0, pointer, size))
        if result is AGAIN:
            return AGAIN
        return take(pointer.value or 0, size.value) if result else None

    def _copy(self, address: int, size: int) -> bytes:
        value = bytes_at(address, size)
        c.stream_release(self._handle)
        return value

    def _show(self, address: int, size: int) -> memoryview:
        self._handle.borrowed = Lease(address, size)
        return self._handle.borrowed.view()
