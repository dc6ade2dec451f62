"""Calls and streams between processes over shared memory, on libcluster.so.1. Start with Loop."""

from . import postcard
from ._call import Call
from ._errors import DisconnectedError, RemoteError, RevokedError, UnknownMethodError
from ._hub import Hub
from ._loop import Loop
from ._member import Member
from ._peer import Peer
from ._request import Request
from ._stream import Receiver, Sender

__version__ = "1.0.0"

__all__ = [
    "Call",
    "DisconnectedError",
    "Hub",
    "Loop",
    "Member",
    "Peer",
    "Receiver",
    "RemoteError",
    "Request",
    "RevokedError",
    "Sender",
    "UnknownMethodError",
    "postcard",
]

# Tracebacks and pickles name them as users do.
for _error in DisconnectedError, RemoteError, RevokedError, UnknownMethodError:
    _error.__module__ = __name__
