"""The loop as users see it: methods, the ways to get peers, and serving."""

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from types import TracebackType
from typing import NoReturn, Self, TypeVar

from . import _native as c
from ._convert import Text, method_id, nanoseconds, string, strings, unsigned
from ._engine import AGAIN, ANY_STEP, Again, Engine, deadline_after, guarded, running_event_loop
from ._errors import check
from ._hub import Hub
from ._member import Member
from ._peer import Peer
from ._request import Handler
from ._server import PeerHandler, Server
from ._stream import Receiver, Sender

H = TypeVar("H", bound=Handler)
P = TypeVar("P", bound=PeerHandler)

_SECRET_KEY_SIZE = 64


def _patience(timeout: float | None) -> int:
    return c.CLUSTER_FOREVER if timeout is None else nanoseconds("a timeout", timeout)


class Loop:
    """One thread's peers and handlers. Handlers run whenever anything on it waits."""

    def __init__(self) -> None:
        self._engine = Engine()
        self._handle = self._engine._handle
        self._server = Server(self._engine)
        self._default_hub: Hub | None = None
        self._has_work = False
        self._stops = 0
        self._stops_heeded = 0
        if running_event_loop():
            self._engine.enter_event_loop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Loop can't be copied or pickled")

    def close(self) -> None:
        """Says goodbye to every peer, and waits for the guests that it spawned to exit."""
        self._engine.close()
        if self._engine.closed:
            self._server.cancel_tasks()

    def method(self, method: str | int, *,
               streams: Sequence[type[Receiver] | type[Sender]] = ()) -> Callable[[H], H]:
        """A decorator that serves a method to all peers.

        The handler takes a Request and then one of each of `streams`, whose ids lead the
        arguments. It returns the reply or None, and may be a coroutine function.
        """
        if callable(method):
            raise TypeError('name the method, as in @loop.method("name")')
        if any(kind not in (Receiver, Sender) for kind in streams):
            raise TypeError("streams must list the classes Receiver and Sender")
        number, kinds = method_id(method), tuple(streams)

        def register(handler: H) -> H:
            self._add(number, f"method {method!r}", handler, kinds)
            return handler

        return register

    def on_connect(self, handler: P) -> P:
        """A decorator for the one handler that is given each peer which connects."""
        self._server.on_change[True] = handler
        return handler

    def on_disconnect(self, handler: P) -> P:
        """Likewise, for each of those when it has gone."""
        self._server.on_change[False] = handler
        return handler

    def spawn(self, argv: Sequence[Text], *, name: str | None = None,
              env: Mapping[str, str] | None = None) -> Peer:
        """Starts a plugin, in a hub with the default options."""
        self._default_hub = self._default_hub or self.hub()
        return self._default_hub.spawn(argv, name=name, env=env)

    def hub(self, path: Text | None = None, *, heartbeat: float | None = None,
            mode: int | None = None, max_guests: int | None = None,
            max_payload: int | None = None, stream_credit: int | None = None,
            max_streams: int | None = None, ring_size: int | None = None,
            slot_size: int | None = None, slots: int | None = None) -> Hub:
        """Makes a hub. With a path, its guests share that file and may walk in."""
        numbers = dict(mode=mode, max_guests=max_guests, max_payload=max_payload,
                       stream_credit=stream_credit, max_streams=max_streams, ring_size=ring_size,
                       slot_size=slot_size, slots=slots)
        return self._hub(c.cluster_hub_options(
            size=ctypes.sizeof(c.cluster_hub_options), path=string("a path", path),
            heartbeat_ns=nanoseconds("heartbeat", heartbeat),
            **{name: unsigned(name, number, 32) for name, number in numbers.items()}))

    def attach(self, argv: Sequence[Text] | None = None) -> Member | None:
        """Connects a plugin to whoever started it. In a cluster, it returns the membership."""
        return self._attach(strings("argv", sys.argv if argv is None else argv))

    def connect(self, path: Text, *, timeout: float | None = 30) -> Peer:
        """Walks into the hub at `path`, and returns its host."""
        return self._connect(string("a path", path), _patience(timeout))

    def join(self, cluster: str | None = None, role: str | None = None, *,
             runtime_dir: Text | None = None, generation: int | None = None,
             secret_key: bytes | None = None, timeout: float | None = 30) -> Member:
        """Joins a cluster: by default, in the role that this process was started in."""
        options = c.cluster_member_options(
            size=ctypes.sizeof(c.cluster_member_options), cluster=string("a cluster", cluster),
            role=string("a role", role), runtime_dir=string("a path", runtime_dir),
            generation=unsigned("generation", generation, 64),
            timeout_ns=_patience(timeout))
        if secret_key is not None:
            if len(secret_key) != _SECRET_KEY_SIZE:
                raise ValueError("secret_key must be the 64 bytes of an Ed25519 seed and its "
                                 f"public key, not {len(secret_key)}")
            options.secret_key = (ctypes.c_uint8 * _SECRET_KEY_SIZE).from_buffer_copy(secret_key)
        return self._join(options)

    def serve(self, duration: float | None = None) -> bool:
        """Serves until stop(), or until the last peer, hub or membership has ended.

        Returns False then, and True if `duration` has passed first. A goodbye or a revoke is an
        ordinary end; losing the host raises DisconnectedError.
        """
        stops = self._stops_heeded
        return self._engine.block(lambda: self._poll(stops), deadline_after(duration)) is AGAIN

    async def serve_async(self) -> None:
        stops = self._stops_heeded
        await self._engine.until(lambda: self._poll(stops), lambda: ANY_STEP)

    def stop(self) -> None:
        """Ends every serve() under way, or else the next. For any thread and signal handler."""
        self._stops += 1
        self._engine.kick()

    def _poll(self, stops: int) -> None | Again:
        if self._stops != stops or not self._handle:
            self._stops_heeded = self._stops
            return None
        return self._status()

    @guarded
    def _status(self) -> None | Again:
        if not self._has_work:
            raise RuntimeError("there is nobody to serve; a plugin calls attach() first")
        return AGAIN if self._engine.jobs or check(c.loop_status(self._handle)) else None

    @guarded
    def _add(self, number: int, name: str, handler: Handler,
             streams: Sequence[type[Receiver] | type[Sender]]) -> None:
        self._server.add(number, name, handler, streams)

    @guarded
    def _hub(self, options: c.cluster_hub_options) -> Hub:
        hub = Hub._new(self._engine,
                       (options.path or b"of sealed segments").decode(errors="replace"))
        check(c.hub_new(self._handle, options, hub._handle))
        self._engine.tenants[hub] = None
        self._has_work = True
        return hub

    @guarded
    def _attach(self, argv: "ctypes.Array[ctypes.c_char_p]") -> Member | None:
        check(c.loop_attach(self._handle, len(argv) - 1, argv))
        self._has_work = True
        member = c.loop_member(self._handle)
        return Member._of_loop(self._engine, member) if member else None

    @guarded
    def _connect(self, path: bytes | None, timeout_ns: int) -> Peer:
        host = Peer._from(self._engine, c.hub_connect, self._handle, path, timeout_ns)
        self._has_work = True
        return host

    @guarded
    def _join(self, options: c.cluster_member_options) -> Member:
        member = Member._new(self._engine, "")
        check(c.member_join(self._handle, options, member._handle))
        self._has_work = True
        return member._settle()
