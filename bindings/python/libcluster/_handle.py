"""What the wrappers of C handles share: being closed once, lending memory, and waiting."""

import errno
import functools
import operator
from collections.abc import Callable
from types import TracebackType
from typing import Any, ClassVar, NoReturn, Self, TypeVar

from ._engine import AGAIN, ANY_STEP, Again, Engine
from ._memory import Bytes, Lease, end_leases, expose

T = TypeVar("T")


class Handle:
    _handle = 0
    _engine: Engine
    _name: str  # for messages
    _waiters = 0

    def __init__(self, *arguments: NoReturn) -> None:
        raise TypeError(f"a {type(self).__name__} comes from a Loop, and is not made by hand")

    @classmethod
    def _wrap(cls, engine: Engine, handle: int | None, name: str) -> Self:
        self = cls.__new__(cls)
        self._engine = engine
        self._name = name
        self._handle = handle or 0
        return self

    def __repr__(self) -> str:
        return f"<libcluster.{type(self).__name__} {self._name}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} can't be copied or pickled")

    def _block(self, attempt: Callable[[], T | Again], deadline: float, what: str) -> T:
        result = self._engine.block(attempt, deadline)
        if result is AGAIN:
            raise TimeoutError(errno.ETIMEDOUT, f"timed out waiting for {what} {self._name}")
        return result

    async def _until(self, attempt: Callable[[], T | Again],
                     watch: Callable[[], int] = lambda: ANY_STEP) -> T:
        self._waiters += 1
        try:
            return await self._engine.until(attempt, watch)
        finally:
            self._waiters -= 1


class Resource(Handle):
    """A handle that is ours to free."""

    _free: ClassVar[Any]

    def close(self) -> None:
        if self._handle:
            self._engine.discard(self._release)

    # Python drops a Ctrl-C that strikes a finalizer, so once it is closed this runs no bytecode.
    _finalize: Any = close
    __del__ = property(operator.attrgetter("_finalize"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        self.close()

    def _release(self) -> None:
        handle, self._handle = self._handle, 0
        self._finalize = tuple
        self._free(handle or None)
        if self._waiters:
            self._engine.wake(handle)


class Tenant(Resource):
    """A resource that lasts until it or its loop is closed, even if nothing refers to it."""

    def _abandon(self) -> None:
        """Runs before the loop is freed."""

    def _release(self) -> None:
        self._engine.tenants.pop(self, None)
        super()._release()
        self._engine.wake()


class Lender(Handle):
    """A handle that lends memory. These methods are for use under its guard."""

    _hold: ClassVar[Any]
    _borrowed: Lease | None = None
    _loan: Lease | None = None

    def _end_leases(self) -> None:
        leases = [lease for lease in (self._borrowed, self._loan) if lease]
        end_leases(leases, functools.partial(self._hold, self._handle), self._engine.discard)

    def _drop_leases(self) -> None:
        if self._borrowed or self._loan:
            self._end_leases()
            self._borrowed = self._loan = None

    def _lend(self, size: int, start: int = 0) -> memoryview:
        """Shows the loan that the library has just made."""
        loan = Lease(self._engine.pointer.value or 0, size, start, writable=True)
        view = loan.view()
        self._loan = loan
        return view

    def _is_loan(self, data: Bytes | None) -> bool:
        return self._loan is not None and data is self._loan.views[0]

    def _outgoing(self, data: Bytes) -> tuple[bytes | int, int, object]:
        """Like expose(), for a send, which ends what is lent. A loan stays until that works."""
        loan = self._loan
        if loan and self._is_loan(data):
            self._end_leases()
            return loan.address, loan.size, loan

        # Exposing a view of our own would make it look kept.
        borrowed = self._borrowed
        if borrowed and any(data is view for view in borrowed.views):
            self._end_leases()
            return borrowed.address + borrowed.start, borrowed.size - borrowed.start, borrowed

        exposed = expose(data)
        self._drop_leases()
        return exposed
