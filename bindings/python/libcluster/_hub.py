"""Hubs: a host's plugins, with no daemon."""

import ctypes
from collections.abc import Mapping, Sequence

from . import _native as c
from ._convert import Text, nanoseconds, string, strings
from ._engine import guarded
from ._handle import Tenant
from ._peer import Peer


class Hub(Tenant):
    """From Loop.hub(). Closing it says goodbye to its guests, and removes its file."""

    _free = c.hub_free

    def spawn(self, argv: Sequence[Text], *, name: str | None = None,
              env: Mapping[str, str] | None = None, stop_timeout: float | None = None,
              outlive_host: bool = False) -> Peer:
        """Starts a guest, with its ticket added to argv. The first call waits for it to attach."""
        options = c.cluster_spawn_options(
            size=ctypes.sizeof(c.cluster_spawn_options), name=string("a name", name),
            stop_timeout_ns=nanoseconds("stop_timeout", stop_timeout),
            flags=c.CLUSTER_SPAWN_OUTLIVE_HOST if outlive_host else 0)
        if env is not None:
            options.environment = strings("env", [key + "=" + env[key] for key in env])
        return self._spawn(strings("argv", argv), options)

    @guarded
    def _spawn(self, argv: object, options: c.cluster_spawn_options) -> Peer:
        return Peer._from(self._engine, c.hub_spawn, self._handle, argv, options)
