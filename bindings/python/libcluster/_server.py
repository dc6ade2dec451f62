"""The C handlers of a loop. They turn requests and peers' events into jobs."""

import errno
import functools
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any

from . import _native as c
from ._engine import Engine
from ._errors import check, report
from ._peer import Peer
from ._request import Handler, Request
from ._steady import NOTHING, shield
from ._stream import Stream

if TYPE_CHECKING:
    import asyncio

PeerHandler = Callable[[Peer], None | Awaitable[None]]


class Server:
    def __init__(self, engine: Engine) -> None:
        self.connected: dict[Peer, None] = {}
        self.on_change: dict[bool, PeerHandler] = {}  # by whether the peer has connected

        self._engine = engine
        self._methods: dict[int, object] = {}  # their C handlers
        self._tasks: "set[asyncio.Future[Any]]" = set()
        self._on_peer = c.Handler(shield(self._take_event, 0, engine.caught))
        engine.server = self
        c.loop_on_peer(engine._handle, self._on_peer, None)

    def add(self, number: int, name: str, handler: Handler,
            streams: Sequence[type[Stream]]) -> None:
        if number in self._methods:
            raise ValueError(f"{name} already has a handler on this loop")
        engine = self._engine

        def take(handle: int) -> None:
            request = Request._new(engine, name)
            request._handler = handler
            if streams and not request._accept(handle, streams):
                c.request_fail(handle, -errno.EBADMSG, None, 0)
                return

            # With no call before the last, no signal can leave this half done.
            request._handle.value = handle
            engine.tenants[request] = None
            engine.jobs += ((request._run, request._abandon),)
            c.request_defer(handle, engine.stir, None)

        # The handler's result is the answer to a request that was not deferred.
        self._methods[number] = c.MethodHandler(shield(take, -errno.ECANCELED, engine.caught))
        check(c.loop_add_method(engine._handle, number, self._methods[number], None))

    def cancel_tasks(self) -> None:
        for task in self._tasks:
            if not task.get_loop().is_closed():
                task.cancel()

    def catch_up(self) -> None:
        """After an exception in a C handler, which may have cost an event."""
        if not self._engine.closed:
            for peer in list(self._engine.peers.values()):
                self._note(peer)

    def _take_event(self, handle: int) -> None:
        self._note(Peer._of(self._engine, handle))

    def _note(self, peer: Peer) -> None:
        connected = bool(peer._handle) and c.peer_status(peer._handle) == 0
        if connected == (peer in self.connected):
            return

        job = functools.partial(self._announce, peer, connected)
        if connected:
            self.connected[peer] = None
        else:
            del self.connected[peer]
        self._engine.jobs += ((job, NOTHING),)

    def _announce(self, peer: Peer, connected: bool) -> None:
        what = f"the handler for {peer.name} {'connecting' if connected else 'disconnecting'}"
        try:
            result = self.on_change[connected](peer) if connected in self.on_change else None
            if isinstance(result, Awaitable):
                task = self._engine.start_task(result)
                self._tasks.add(task)
                task.add_done_callback(functools.partial(self._conclude, what))
        except Exception as error:
            report(what, error)

    def _conclude(self, what: str, task: "asyncio.Future[Any]") -> None:
        self._tasks.remove(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            report(what, error)
