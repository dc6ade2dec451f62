"""Calls that we answer: what a handler sees, and how its outcome becomes the answer."""

import errno
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any

from . import _native as c
from . import postcard
from ._convert import Metadata, Value, bytes_at, read_metadata, unsigned, write_metadata
from ._engine import guarded
from ._errors import RemoteError, check, failure, report
from ._handle import Claim, Lender
from ._memory import Bytes, Lease
from ._peer import Peer
from ._stream import Sender, Stream

if TYPE_CHECKING:
    import asyncio

Handler = Callable[..., Bytes | None | Awaitable[Bytes | None]]

_ID_SIZE_MAX = 5


class Request(Lender):
    """What a handler is given. It is closed once the handler has ended."""

    _hold = c.request_hold
    _handler: Handler
    _streams: Sequence[Stream] = ()
    _start = 0  # of the arguments, past the streams' ids
    _task: "asyncio.Future[Any] | None" = None

    @property
    @guarded
    def data(self) -> bytes:
        """A copy of the arguments."""
        size = self._engine.size
        address = c.request_arguments(self._handle, size)
        return bytes_at(address + self._start, size.value - self._start)

    @guarded
    def view(self) -> memoryview:
        """The arguments where they lie, until the handler ends."""
        claim = self._handle
        claim.borrowed = claim.borrowed or Lease(*self._arguments(claim), self._start)
        return claim.borrowed.view()

    @property
    @guarded
    def peer(self) -> Peer:
        """The caller."""
        return Peer._of(self._engine, c.request_peer(self._handle))

    @property
    @guarded
    def metadata(self) -> list[tuple[str, Value]]:
        """What came with the call."""
        return read_metadata(c.request_metadata, self._handle)

    @property
    @guarded
    def cancelled(self) -> bool:
        """Whether the caller had given up or gone away when the loop last ran."""
        return c.request_cancelled(self._handle)

    def set_reply_metadata(self, metadata: Metadata) -> None:
        """Sets what goes with the answer, before any loan."""
        self._set_metadata(metadata)

    def loan(self, size: int) -> memoryview:
        """Lends memory for the reply, once. Return this very view, and nothing is copied."""
        return self._borrow(unsigned("a size", size, 32))

    def _arguments(self, handle: Claim | int) -> tuple[int, int]:
        return c.request_arguments(handle, self._engine.size), self._engine.size.value

    @guarded
    def _set_metadata(self, metadata: Metadata) -> None:
        write_metadata(c.request_set_reply_metadata, self._handle, metadata)

    @guarded
    def _borrow(self, size: int) -> memoryview:
        if self._handle.loan:
            raise ValueError("a request has one loan; to reply with less, return a slice of it")
        check(c.request_loan(self._handle, size, self._engine.pointer))
        return self._lend(size)

    def _accept(self, handle: int, kinds: Sequence[type[Stream]]) -> bool:
        """Takes the streams whose ids lead the arguments. Only the C handler can."""
        address, size = self._arguments(handle)
        head = rest = bytes_at(address, min(size, _ID_SIZE_MAX * len(kinds)))
        for kind in kinds:
            try:
                number, rest = postcard.decode_prefix(postcard.u32, rest)
            except postcard.DecodeError:
                return False
            stream = kind._new(self._engine, self._name)
            if c.request_accept_stream(handle, number, kind._direction, stream._handle) < 0:
                return False
            self._streams = [*self._streams, stream]
        self._start = len(head) - len(rest)
        return True

    def _run(self) -> None:
        try:
            result = self._handler(self, *self._streams) if self._streams else self._handler(self)
            if type(result) is not bytes and isinstance(result, Awaitable):
                self._task = self._engine.start_task(result)
                self._task.add_done_callback(self._conclude)
                self._watch()
            elif self._handle:
                self._answer(0, result)
        except BaseException as error:
            self._fail(error)
            if not isinstance(error, Exception):
                raise

    def _watch(self) -> None:
        if self._task and self._handle and not self.cancelled:
            self._engine.listen(self._handle.value or 0, self._watch)
        elif self._task:
            self._task.cancel()

    def _conclude(self, task: "asyncio.Future[Any]") -> None:
        self._engine.unlisten(self._handle.value or 0, self._watch)
        self._task = None
        try:
            result = task.result()
            if self._handle:
                self._answer(0, result)
        except BaseException as error:
            try:
                self._fail(error)
            finally:
                self._engine.discard(self._abandon)

    def _fail(self, error: BaseException) -> None:
        """What was not meant for the caller is logged here, and only its type is passed on."""
        if self._engine.thread is None:
            raise error

        unwanted = (not self._handle or self.cancelled
                    or any(stream._broken for stream in self._streams))
        if not isinstance(error, Exception):
            number, value = errno.ECANCELED, None
        elif isinstance(error, postcard.DecodeError):
            number, value = errno.EBADMSG, None
        elif isinstance(error, RemoteError):
            number, value = errno.EREMOTEIO, error.value
        else:
            number, value = errno.EREMOTEIO, postcard.encode(str, type(error).__name__)
            if not (unwanted and isinstance(error, ConnectionError)):
                report(self._name, error)
        if self._handle:
            try:
                self._answer(number, value)
            except OSError as second:
                report(self._name, second)

    @guarded
    def _answer(self, error: int, data: Bytes | None) -> None:
        result = self._send(error, data)
        if result < 0 and not c.is_disconnect(result):
            raise failure(result)

    def _send(self, error: int, data: Bytes | None) -> int:
        claim = self._handle
        pointer: bytes | int
        if type(data) is bytes and not claim.borrowed and not claim.loan:
            pointer, size = data, len(data)
        else:
            pointer, size, _kept = self._outgoing(b"" if data is None else data)
            claim.borrowed = claim.loan = None

        handle, claim.value = claim.value, None
        del self._engine.tenants[self]
        if error:
            result = c.request_fail(handle, -error, pointer, size)
        else:
            result = c.request_reply(handle, pointer, size)

        if self._streams:
            streams, self._streams = self._streams, ()
            for stream in streams:
                if isinstance(stream, Sender):
                    stream.close()
        return result

    def _abandon(self) -> None:
        """Also for a job that has raised, perhaps before it could answer."""
        if self._handle:
            self._send(errno.ECANCELED, None)
        if self._task and not self._task.get_loop().is_closed():
            self._task.cancel()
