"""The C handlers of a loop. They turn requests and peers' events into jobs."""

import errno
import functools
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any

from . import _native as c
from ._engine import Engine, shield
from ._errors import check, report
from ._peer import Peer
from ._request import Handler, Request
from ._stream import Stream

if TYPE_CHECKING:
    import asyncio

PeerHandler = Callable[[Peer], None | Awaitable[None]]


class Server:
    def __init__(self, engine: Engine) -> None:
        self.connected: dict[Peer, None] = {}
        self.on_change: dict[bool, PeerHandler] = {}  # by whether the peer has connected

        self._engine = engine
        self._methods: dict[int, tuple[str, Handler, Sequence[type[Stream]]]] = {}
        self._tasks: "set[asyncio.Future[Any]]" = set()
        self._on_request = c.MethodHandler(shield(self._take_request, engine.caught))
        self._on_peer = c.Handler(shield(self._take_event, engine.caught))
        engine.server = self
        c.loop_on_peer(engine._handle, self._on_peer, None)

    def add(self, number: int, name: str, handler: Handler,
            streams: Sequence[type[Stream]]) -> None:
        if number in self._methods:
            raise ValueError(f"{name} already has a handler on this loop")
        self._methods[number] = name, handler, streams
        check(c.loop_add_method(self._engine._handle, number, self._on_request, None))

    def cancel_tasks(self) -> None:
        for task in self._tasks:
            if not task.get_loop().is_closed():
                task.cancel()

    def _take_request(self, handle: int) -> None:
        engine = self._engine
        name, handler, streams = self._methods[c.request_method(handle)]
        request = Request._wrap(engine, handle, name)
        request._handler = handler
        if streams and not request._accept(streams):
            c.request_fail(handle, -errno.EBADMSG, None, 0)
            return

        # With no call before the last, no signal can leave this half done.
        engine.tenants[request] = None
        engine.jobs += (request._run,)
        c.request_defer(handle, engine.stir, None)

    def _take_event(self, handle: int) -> None:
        peer = Peer._of(self._engine, handle)
        connected = c.peer_status(handle) == 0
        if connected == (peer in self.connected):
            return

        if connected:
            self.connected[peer] = None
        else:
            del self.connected[peer]
        self._engine.jobs.append(functools.partial(self._announce, peer, connected))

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
