"""Membership of a cluster that clusterd runs."""

from collections.abc import Callable
from functools import partial

from . import _native as c
from ._convert import string
from ._engine import Engine, guarded
from ._errors import check
from ._handle import Tenant
from ._peer import Peer
from ._steady import NOTHING


class Member(Tenant):
    """This process in one role of a cluster, from Loop.join() or Loop.attach()."""

    cluster: str
    role: str
    generation: int
    _free = c.member_free
    _attached = False

    def _settle(self) -> "Member":
        """Once it has its handle."""
        self.cluster = c.member_cluster(self._handle).decode()
        self.role = c.member_role(self._handle).decode()
        self.generation = c.member_generation(self._handle)
        self._name = f"{self.role} in {self.cluster}"
        self._engine.tenants[self] = None
        return self

    @classmethod
    def _of_loop(cls, engine: Engine, handle: int) -> "Member":
        """The C loop owns this one."""
        self = cls._new(engine, "")
        self._release = partial(setattr, self._handle, "value", None)
        self._finalize = NOTHING
        self._attached = True
        self._handle.value = handle
        return self._settle()

    @property
    @guarded
    def active(self) -> bool:
        """False once it has been revoked or told to leave."""
        return c.member_status(self._handle) == 0

    def peer(self, role: str) -> Peer:
        """The peer in a role. A call waits until that role is filled."""
        return self._peer(string("a role", role))

    def revoke(self, *, reason: str | None = None) -> None:
        """Revokes its own cluster, and returns once the traffic has stopped."""
        self._revoke(c.member_revoke, reason)

    def revoke_role(self, role: str, *, reason: str | None = None) -> None:
        self._revoke(c.member_revoke_role, role, reason)

    def revoke_channel(self, host: str, guest: str, *, reason: str | None = None) -> None:
        self._revoke(c.member_revoke_channel, host, guest, reason)

    @guarded
    def kick_watchdog(self) -> None:
        """Shows that this member is alive. Do it twice in each period of its `watchdog`."""
        c.member_watchdog_kick(self._handle)

    def close(self) -> None:
        """Leaves the cluster."""
        if self._attached and not self._engine.closed:
            raise RuntimeError("a membership from attach() ends with its loop; close that")
        super().close()

    @guarded
    def _peer(self, role: bytes | None) -> Peer:
        return Peer._from(self._engine, c.member_peer, self._handle, role)

    @guarded
    def _revoke(self, revoke: Callable[..., int], *words: str | None) -> None:
        check(revoke(self._handle, *[string("a role or a reason", word) for word in words]))
        self._engine.wake()
