"""What the wrappers of C handles share: being closed once, lending memory, and waiting."""

import errno
from collections.abc import Callable
from ctypes import c_void_p
from functools import partial
from types import TracebackType
from typing import Any, ClassVar, NoReturn, Self, TypeVar

from ._engine import AGAIN, ANY_STEP, Again, Engine
from ._memory import Bytes, Lease, end_leases, expose
from ._steady import FINALIZER, NOTHING, Job, finalizer, free_once

T = TypeVar("T")


def timed_out(what: str, name: str) -> TimeoutError:
    return TimeoutError(errno.ETIMEDOUT, f"timed out waiting for {what} {name}")


class Claim(c_void_p):
    """A C handle, with all that it takes to release it once its wrapper is gone."""

    borrowed: Lease | None = None
    loan: Lease | None = None
    waiters = 0
    closed = False  # on purpose, as opposed to collected

    def leases(self) -> list[Lease]:
        return [lease for lease in (self.borrowed, self.loan) if lease]

    def drop_leases(self, hold: Callable[..., int], engine: Engine) -> None:
        end_leases(self.leases(), partial(hold, self), engine)
        self.borrowed = self.loan = None

    def release(self, kind: Any, engine: Engine) -> None:
        if self.borrowed or self.loan:
            if not self.closed:
                for lease in self.leases():
                    lease.views.clear()  # they go on as slices do
            self.drop_leases(kind._hold, engine)
        if self.waiters and self.value:
            engine.wake(self.value)
        free_once(kind._free, self)


class Handle:
    _handle: Claim
    _engine: Engine
    _name: str  # for messages

    def __init__(self, *arguments: NoReturn) -> None:
        raise TypeError(f"a {type(self).__name__} comes from a Loop, and is not made by hand")

    @classmethod
    def _new(cls, engine: Engine, name: str) -> Self:
        """One whose `_handle` is yet to be filled in."""
        self = cls.__new__(cls)
        self._engine = engine
        self._name = name
        self._handle = Claim()
        return self

    def __repr__(self) -> str:
        return f"<libcluster.{type(self).__name__} {self._name}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} can't be copied or pickled")

    def _block(self, attempt: Callable[[], T | Again], deadline: float, what: str) -> T:
        result = self._engine.block(attempt, deadline)
        if result is AGAIN:
            raise timed_out(what, self._name)
        return result

    async def _until(self, attempt: Callable[[], T | Again],
                     watch: Callable[[], int] = lambda: ANY_STEP) -> T:
        self._handle.waiters += 1
        try:
            return await self._engine.until(attempt, watch)
        finally:
            self._handle.waiters -= 1


class Resource(Handle):
    """A handle that is ours to free."""

    _free: ClassVar[Any]
    _release: Job
    _finalize: Any = NOTHING
    __del__ = FINALIZER

    @classmethod
    def _new(cls, engine: Engine, name: str) -> Self:
        self = super()._new(engine, name)
        self._release = partial(self._handle.release, cls, engine)
        self._finalize = finalizer(partial(engine.garbage.append, self._release), engine.tidy)
        return self

    def close(self) -> None:
        # Python drops a Ctrl-C that strikes a finalizer, so what is closed has none.
        self._finalize = NOTHING
        if self._handle:
            self._handle.closed = True
            self._engine.garbage += (self._release,)
            self._engine.tidy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        self.close()


class Tenant(Resource):
    """A resource that lasts until it or its loop is closed, even if nothing refers to it."""

    def _abandon(self) -> None:
        """Runs before the loop is freed."""

    def close(self) -> None:
        super().close()
        self._engine.tenants.pop(self, None)
        self._engine.wake()


class Lender(Handle):
    """A handle that lends memory. These methods are for use under its guard."""

    _hold: ClassVar[Any]

    def _end_leases(self) -> None:
        end_leases(self._handle.leases(), partial(self._hold, self._handle), self._engine)

    def _drop_leases(self) -> None:
        if self._handle.borrowed or self._handle.loan:
            self._handle.drop_leases(self._hold, self._engine)

    def _lend(self, size: int, start: int = 0) -> memoryview:
        """Shows the loan that the library has just made."""
        loan = Lease(self._engine.pointer.value or 0, size, start, writable=True)
        view = loan.view()
        self._handle.loan = loan
        return view

    def _is_loan(self, data: Bytes | None) -> bool:
        return self._handle.loan is not None and data is self._handle.loan.views[0]

    def _outgoing(self, data: Bytes) -> tuple[bytes | int, int, object]:
        """Like expose(), for a send, which ends what is lent. A loan stays until that works."""
        loan, borrowed = self._handle.loan, self._handle.borrowed
        if not loan and not borrowed:
            return expose(data)

        if loan and self._is_loan(data):
            self._end_leases()
            return loan.address, loan.size, loan

        # Exposing a view of our own would make it look kept.
        if borrowed and any(data is view for view in borrowed.views):
            self._end_leases()
            return borrowed.address + borrowed.start, borrowed.size - borrowed.start, borrowed

        exposed = expose(data)
        self._drop_leases()
        return exposed
