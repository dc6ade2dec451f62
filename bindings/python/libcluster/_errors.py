"""The library's errors as exceptions. Each is an OSError, of the built-in class for its errno."""

import errno
from typing import Any

from . import _native as c
from . import postcard


class DisconnectedError(ConnectionError):
    """The peer is gone. A call that fails this way may or may not have run."""


class RevokedError(DisconnectedError):
    """The channel, the member or the cluster was revoked."""


class UnknownMethodError(OSError, NotImplementedError):
    """The peer has no such method."""


class RemoteError(OSError):
    """A method failed with `value`. A handler raises it to choose that: text, or any bytes."""

    def __init__(self, value: str | bytes | bytearray | memoryview) -> None:
        if not isinstance(value, (str, bytes, bytearray, memoryview)):
            raise TypeError(f"a RemoteError takes text or bytes, not {type(value).__name__}; "
                            "use str() or postcard.encode()")
        self.value = postcard.encode(str, value) if isinstance(value, str) else bytes(value)
        super().__init__(errno.EREMOTEIO, value if isinstance(value, str) else "the method failed")

    @property
    def text(self) -> str | None:
        """The value as text, or None if it is something else."""
        try:
            return postcard.decode(str, self.value)
        except postcard.DecodeError:
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value,), {**vars(self), "strerror": self.strerror}


def describe(result: int) -> str:
    text: bytes = c.strerror(result)
    return text.decode(errors="replace")


def failure(result: int, text: str | None = None) -> OSError:
    """The exception for a negative result, which must be the library's latest on this thread."""
    kind: type[OSError] = OSError
    if result == -errno.EKEYREVOKED:
        kind = RevokedError
    elif c.is_disconnect(result):
        kind = DisconnectedError
    return kind(-result, text or describe(result))


def check(result: int) -> int:
    if result < 0:
        raise failure(result)
    return result


def report(what: str, error: BaseException) -> None:
    """For an exception from a handler, which has no caller in this process."""
    import logging  # Most programs never get here, and start sooner without it.

    logging.getLogger("libcluster").error("%s failed", what, exc_info=error)
