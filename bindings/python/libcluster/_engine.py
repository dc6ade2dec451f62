"""One C loop: who may touch it, and how to wait on it, blocking or from asyncio.

Every operation is an attempt that never waits, and is repeated after the loop has taken a step.
The C handlers only queue jobs, which run after that step. So no code of the user's ever runs on
top of the library, and it may raise, close or fork as it likes.
"""

import ctypes
import enum
import errno
import functools
import math
import os
import sys
import weakref
from collections import deque
from collections.abc import Awaitable, Callable
from threading import get_ident
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

from . import _native as c
from ._convert import seconds
from ._errors import RevokedError, check, failure
from ._steady import NOTHING, Job

if TYPE_CHECKING:
    import asyncio

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# A handler that waits lets others run on top of it. Peers must not use up our stack that way.
NESTING_MAX = 64
STACK_SHARE = 0.75  # of Python's limit on recursion

# The library's wait returns on a signal only while it sleeps, and after traffic it spins first.
BUSY_WAIT = 0.01
IDLE_WAIT = 1.0

ANY_STEP = 0
_TIMED_OUT = -errno.ETIMEDOUT


class Again(enum.Enum):
    """What an attempt returns in place of waiting."""

    AGAIN = enum.auto()


AGAIN: Literal[Again.AGAIN] = Again.AGAIN


def outcome(result: int) -> int | Again:
    if result >= 0:
        return result
    if result == -errno.EAGAIN:
        return AGAIN
    raise failure(result)


def deadline_after(timeout: float | None) -> float:
    return math.inf if timeout is None else monotonic() + seconds("a timeout", timeout)


def running_event_loop() -> "asyncio.AbstractEventLoop | None":
    """A program that has not imported asyncio is spared the time which that takes."""
    try:
        return cast("asyncio.AbstractEventLoop", sys.modules["asyncio"].get_running_loop())
    except (KeyError, AttributeError, RuntimeError):
        return None


def guarded(method: F) -> F:
    """For methods that use `_handle`. While one runs, nothing can free a handle of that loop.

    Signal handlers, finalizers and other threads get their turn at calls and at backward jumps.
    There is neither between the last check and `busy`.
    """

    @functools.wraps(method)
    def guard(self: Any, *arguments: Any) -> Any:
        engine = self._engine
        if get_ident() != engine.thread or engine.busy or not engine._handle or not self._handle:
            raise engine.refusal(self)
        try:
            engine.busy = True
            return method(self, *arguments) if arguments else method(self)  # which is faster
        finally:
            engine.busy = False

    return cast(F, guard)


def _stack_is_short() -> bool:
    try:
        sys._getframe(int(sys.getrecursionlimit() * STACK_SHARE))
    except ValueError:
        return False
    return True


class Engine:
    _handle = ctypes.c_void_p()
    _all: "weakref.WeakSet[Engine]" = weakref.WeakSet()

    def __init__(self) -> None:
        self.thread: int | None = get_ident()  # None in a forked child
        self.busy = False
        self._engine = self  # for guarded()
        self.jobs: deque[tuple[Job, Job]] = deque()  # each with a release, in case it raises
        self.garbage: deque[Job] = deque()  # releases, which any thread may add to
        self.caught: list[BaseException] = []
        self.tenants: dict[Any, None] = {}  # what ends with the loop, by its _abandon()
        self.peers: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
        self.server: Any = None  # owns the C handlers, so it must last as long as the loop
        self.pointer = ctypes.c_void_p()  # these two take the outputs of guarded calls
        self.size = ctypes.c_size_t()
        self._handle = ctypes.c_void_p()
        self.kick: Job = functools.partial(c.loop_quit, self._handle)

        self._nesting = 0
        self._event_loop: "asyncio.AbstractEventLoop | None" = None
        self._fd = -1
        self._listeners: dict[int, dict[Job, None]] = {}
        self._stirred: list[int] = []
        self.stir = c.Handler(self._stirred.append)

        self._all.add(self)
        check(c.loop_new(self._handle))

    def __del__(self) -> None:
        if self._handle and self.thread is not None:
            self.thread = get_ident()
            self.close()

    @property
    def closed(self) -> bool:
        return not self._handle

    @classmethod
    def disown_all(cls) -> None:
        """In a forked child. Another thread may have been in the midst of any of them."""
        for engine in cls._all:
            engine.thread = None
            engine.kick = NOTHING

    def refusal(self, user: Any) -> Exception:
        if self.thread is None:
            return ChildProcessError(
                errno.ECHILD, "this loop belongs to the parent process; make a new one")
        if not self._handle:
            return ValueError("the loop is closed")
        if get_ident() != self.thread:
            return RuntimeError("this loop belongs to the thread that made it; give each thread a "
                                "loop of its own. Only Loop.stop() is for any thread")
        if self.busy:
            return RuntimeError("the loop was in use when this signal handler or finalizer began; "
                                "call Loop.stop() from here, and do the rest after serve()")
        return ValueError(f"this {type(user).__name__} is closed")

    def discard(self, release: Job) -> None:
        self.garbage += (release,)
        self.tidy()

    def tidy(self) -> None:
        """Has the garbage released as soon as that is safe. For any thread, and for finalizers."""
        thread = self.thread
        if thread is None:
            return
        if (get_ident() != thread and self._handle) or self.busy:
            self.kick()
            return
        try:
            self.busy = True
            self._collect()
        finally:
            self.busy = False

    def _collect(self) -> None:
        garbage = self.garbage
        while garbage:
            garbage[0]()
            del garbage[0]

    def close(self) -> None:
        if self._handle and self.thread is not None:
            self._free()
        if not self._handle and not self.busy and get_ident() == self.thread:
            self.server = None
            self.tidy()
            self._notify(list(self._listeners))

    @guarded
    def _free(self) -> None:
        self._leave_event_loop()
        self._collect()
        for tenant in list(self.tenants):
            tenant._abandon()
        self.jobs.clear()
        c.loop_on_peer(self._handle, c.Handler(0), None)

        # Hubs and members see their peers off with the loop, so they are released after it.
        releases = [tenant._release for tenant in list(self.tenants)]
        handle, self._handle.value = self._handle.value, None
        self.garbage += releases
        c.loop_free(handle)

    @guarded
    def _wait(self, duration: float) -> int:
        if self.garbage:
            self._collect()
        if duration > 0 and (self._nesting or not self.jobs):
            result = c.loop_wait(self._handle, int(duration * c.CLUSTER_SEC) + 1)
        else:
            result = c.loop_dispatch(self._handle)
        if result < 0 and result != _TIMED_OUT:
            raise failure(result)
        if self.caught:
            self.garbage += (self.server.catch_up,)
        if self.garbage:
            self._collect()
        return result

    def _may_nest(self) -> bool:
        return bool(self.jobs) and self._nesting < NESTING_MAX and not _stack_is_short()

    def _run_job(self) -> None:
        job, release = self.jobs[0]
        del self.jobs[0]
        try:
            self._nesting += 1
            job()
        except BaseException:
            self.garbage += (release,)
            raise
        finally:
            self._nesting -= 1

    def step(self, duration: float = 0) -> bool:
        """Waits for something to happen and runs the jobs. Returns False if nothing did."""
        try:
            # A handler that waits can't go on until one on top of it has ended, which may need its
            # slots or stream ids. So it hears all that came before a job ahead of that job.
            if self._nesting and self._may_nest():
                self._run_job()
                duration = 0
                if not self._handle:
                    return True
            result = self._wait(duration)
            if self.caught:
                raise self.caught.pop()
            while self.jobs and not self._nesting:
                self._run_job()
            if self._event_loop and self._may_nest():
                self.kick()  # a handler may be running an event loop of its own
        except BaseException:
            self.kick()  # for the jobs that are left
            self.tidy()
            raise

        if self._listeners:
            self._notify([*self._stirred, ANY_STEP])
        elif self._stirred:
            self._stirred.clear()
        return result == 0

    def block(self, attempt: Callable[[], T | Again], deadline: float) -> T | Again:
        """Repeats an attempt until the deadline, with at least one step."""
        try:
            result = attempt()
        except RevokedError:
            # Only a loop that runs complies with a revoke, or hears that it was lifted.
            self.step()
            result = attempt()

        longest, left = BUSY_WAIT, math.inf
        while result is AGAIN and left > 0:
            left = deadline - monotonic()
            longest = BUSY_WAIT if self.step(left if left < longest else longest) else IDLE_WAIT
            result = attempt()
        return result

    async def until(self, attempt: Callable[[], T | Again], watch: Callable[[], int]) -> T:
        """Repeats an attempt whenever the handle that `watch` returns has stirred."""
        event_loop = self.enter_event_loop()
        while (result := attempt()) is AGAIN:
            future = event_loop.create_future()
            key, wake = watch(), functools.partial(_resolve, future)
            self.listen(key, wake)
            try:
                await future
            finally:
                self.unlisten(key, wake)
        return result

    def listen(self, key: int, listener: Job) -> None:
        """Runs `listener` once, when a handle may have changed or the loop has been closed."""
        self._listeners.setdefault(key, {})[listener] = None

    def unlisten(self, key: int, listener: Job) -> None:
        listeners = self._listeners.get(key, {})
        listeners.pop(listener, None)
        if not listeners:
            self._listeners.pop(key, None)

    def wake(self, key: int = ANY_STEP) -> None:
        """Tells listeners of a change that the library does not report."""
        self._stirred.append(key)
        self.kick()

    def _notify(self, keys: list[int]) -> None:
        self._stirred.clear()
        for key in keys:
            for listener in self._listeners.pop(key, ()):
                listener()

    def enter_event_loop(self) -> "asyncio.AbstractEventLoop":
        event_loop = running_event_loop()
        if event_loop is None:
            raise RuntimeError("a coroutine needs a running asyncio loop; use asyncio.run() and "
                               "serve_async() in place of serve()")
        if event_loop is not self._event_loop:
            self._enter(event_loop)
        return event_loop

    @guarded
    def _enter(self, event_loop: "asyncio.AbstractEventLoop") -> None:
        self._leave_event_loop()
        self._fd = check(c.loop_fd(self._handle))
        event_loop.add_reader(self._fd, self.step)
        self._event_loop = event_loop

    def _leave_event_loop(self) -> None:
        if self._event_loop:
            self._event_loop.remove_reader(self._fd)
            self._event_loop = None

    def start_task(self, work: Awaitable[T]) -> "asyncio.Future[T]":
        try:
            self.enter_event_loop()
        except RuntimeError:
            getattr(work, "close", NOTHING)()
            raise
        return cast("asyncio.Future[T]", sys.modules["asyncio"].ensure_future(work))


def _resolve(future: "asyncio.Future[None]") -> None:
    if not future.done() and not future.get_loop().is_closed():
        future.set_result(None)


os.register_at_fork(after_in_child=Engine.disown_all)
