"""Doing things that an exception from a signal handler, such as Ctrl-C, can't leave half done.

Python runs such a handler as a function begins, as one in C returns, and at a backward jump. So:

- A C handle is written straight into a pointer that has an owner already.
- What must happen together has no call between its parts. That is why `queue += (job,)` stands
  in some places for `queue.append(job)`.
- A release is queued before it is tried, stays queued until it has ended, and may be repeated.
- Finalizers and C handlers don't begin as Python functions.
"""

import functools
import operator
import weakref
from collections.abc import Callable, Generator
from ctypes import c_void_p
from typing import Any

Job = Callable[[], object]

# For __del__. It runs the object's `_finalize`, and no bytecode of its own.
FINALIZER = property(operator.attrgetter("_finalize"))
NOTHING: Job = tuple

_call: Callable[[Any], Any] = operator.call
_watches: dict[int, list[object]] = {}


def finalizer(*steps: Job) -> Job:
    """A function that runs the steps once, with no bytecode in between. They must return None."""
    return functools.partial(any, map(_call, steps))


def at_the_end(token: object, *steps: Job) -> Job:
    """A finalizer that has the steps run when `token` is freed, after all other finalizers.

    In a garbage cycle, weak references are cleared ahead of those, unless one of them makes it.
    """
    watch: list[object] = []
    forget = functools.partial(operator.delitem, _watches, id(watch))

    # The weak reference is passed to this as a default, and must outlive the call.
    ended = functools.partial(next, filter(None, map(_call, (forget, *steps))))
    vars(ended)["watch"] = watch

    return finalizer(functools.partial(watch.extend, map(weakref.ref, [token], [ended])),
                     functools.partial(operator.setitem, _watches, id(watch), watch))


def free_once(free: Callable[[int | None], None], pointer: c_void_p) -> None:
    handle, pointer.value = pointer.value, None
    if handle:
        free(handle)


def shield(take: Callable[[int], None], answer: int, caught: list[Any]) -> Callable[[int], int]:
    """Makes a C handler of `take` that lets no exception escape, which ctypes would swallow.

    A signal that came during the library's wait raises as the next function is entered, ahead of
    any `try`. A generator resumes inside its `try`, but takes only one argument. The outer `try`
    is for a second signal, which would strike at the inner loop's jump.
    """

    def resume(caught: list[Any]) -> Generator[int, int, None]:
        while True:
            try:
                while True:
                    try:
                        while True:
                            take((yield answer))
                    except GeneratorExit:
                        return
                    except BaseException as error:
                        caught += (error,)
            except BaseException as error:
                caught += (error,)

    generator = resume(caught)
    next(generator)
    return generator.send
