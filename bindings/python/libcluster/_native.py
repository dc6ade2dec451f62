"""Loads libcluster.so.1 and declares what the binding uses of it. A test holds this to the headers.

Only the functions that may wait let go of the interpreter's lock.
"""

import ctypes
from collections.abc import Callable
from ctypes import POINTER, c_bool, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

SONAME = "libcluster.so.1"
NEEDED = (1, 0, 0)

CLUSTER_FOREVER = 0xffff_ffff_ffff_ffff
CLUSTER_HOLD_SMALL = 32
CLUSTER_METADATA_STRING = 0
CLUSTER_METADATA_BYTES = 1
CLUSTER_METADATA_U64 = 2
CLUSTER_SEC = 1_000_000_000
CLUSTER_SPAWN_OUTLIVE_HOST = 1
CLUSTER_STREAM_SEND = 0
CLUSTER_STREAM_RECEIVE = 1


class cluster_metadata(ctypes.Structure):
    _fields_ = [("key", c_char_p), ("type", c_uint32), ("data", c_void_p), ("size", c_size_t),
                ("number", c_uint64)]


class cluster_hub_options(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("path", c_char_p), ("heartbeat_ns", c_uint64),
                ("mode", c_uint32), ("max_guests", c_uint32), ("max_payload", c_uint32),
                ("stream_credit", c_uint32), ("max_streams", c_uint32), ("ring_size", c_uint32),
                ("slot_size", c_uint32), ("slots", c_uint32)]


class cluster_spawn_options(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("name", c_char_p), ("environment", POINTER(c_char_p)),
                ("stop_timeout_ns", c_uint64), ("flags", c_uint64)]


class cluster_member_options(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("cluster", c_char_p), ("role", c_char_p),
                ("runtime_dir", c_char_p), ("generation", c_uint64), ("timeout_ns", c_uint64),
                ("secret_key", POINTER(ctypes.c_uint8)), ("wait_ns", c_uint64)]


# Handlers take only the handle that is their first argument; _steady.shield() says why.
Handler = ctypes.CFUNCTYPE(None, c_void_p)
MethodHandler = ctypes.CFUNCTYPE(c_int, c_void_p)


def _unusable(problem: str) -> ImportError:
    return ImportError(
        f"{problem}; install libcluster {'.'.join(map(str, NEEDED))} or later and run ldconfig, "
        f"or put the folder that holds {SONAME} in LD_LIBRARY_PATH", name="libcluster")


try:
    _waiting = ctypes.CDLL(SONAME)
    _prompt = ctypes.PyDLL(SONAME)
except OSError as error:
    raise _unusable(f"cannot load the C library: {error}") from None


def _declare(name: str, result: Any, *arguments: Any, waits: bool = False) -> Callable[..., Any]:
    try:
        function = (_waiting if waits else _prompt)["cluster_" + name]
    except AttributeError as error:
        raise _unusable(f"the C library is too old: {error}") from None
    function.restype = result
    function.argtypes = arguments
    return function


def _int(name: str, *arguments: Any, waits: bool = False) -> Callable[..., int]:
    return _declare(name, c_int, *arguments, waits=waits)


version = _declare("version", c_char_p)
if tuple(map(int, version().split(b".")[:3])) < NEEDED:
    raise _unusable(f"the C library is too old: it is version {version().decode()}")

_handle = c_void_p
_out = POINTER(c_void_p)
_size_out = POINTER(c_size_t)
_entries = POINTER(cluster_metadata)
_strings = POINTER(c_char_p)

strerror = _declare("strerror", c_char_p, c_int)
is_disconnect = _declare("is_disconnect", c_bool, c_int)
method_id: Callable[[bytes], int] = _declare("method_id", c_uint64, c_char_p)

loop_new = _int("loop_new", _out)
loop_free = _declare("loop_free", None, _handle, waits=True)
loop_add_method = _int("loop_add_method", _handle, c_uint64, MethodHandler, c_void_p)
loop_on_peer = _declare("loop_on_peer", None, _handle, Handler, c_void_p)
loop_attach = _int("loop_attach", _handle, c_int, _strings, waits=True)
loop_member = _declare("loop_member", _handle, _handle)
loop_status = _int("loop_status", _handle)
loop_quit = _declare("loop_quit", None, _handle)
loop_wait = _int("loop_wait", _handle, c_uint64, waits=True)
loop_dispatch = _int("loop_dispatch", _handle)
loop_fd = _int("loop_fd", _handle)

hub_new = _int("hub_new", _handle, POINTER(cluster_hub_options), _out)
hub_free = _declare("hub_free", None, _handle)
hub_spawn = _int("hub_spawn", _handle, _strings, POINTER(cluster_spawn_options), _out, waits=True)
hub_connect = _int("hub_connect", _handle, c_char_p, c_uint64, _out, waits=True)

member_join = _int("member_join", _handle, POINTER(cluster_member_options), _out, waits=True)
member_free = _declare("member_free", None, _handle)
member_status = _int("member_status", _handle)
member_cluster = _declare("member_cluster", c_char_p, _handle)
member_role = _declare("member_role", c_char_p, _handle)
member_generation = _declare("member_generation", c_uint64, _handle)
member_peer = _int("member_peer", _handle, c_char_p, _out)
member_revoke = _int("member_revoke", _handle, c_char_p, waits=True)
member_revoke_role = _int("member_revoke_role", _handle, c_char_p, c_char_p, waits=True)
member_revoke_channel = _int("member_revoke_channel", _handle, *[c_char_p] * 3, waits=True)
member_watchdog_kick = _declare("member_watchdog_kick", None, _handle)

peer_ref = _declare("peer_ref", _handle, _handle)
peer_unref = _declare("peer_unref", None, _handle)
peer_name = _declare("peer_name", c_char_p, _handle)
peer_pid = _int("peer_pid", _handle)
peer_status = _int("peer_status", _handle)
peer_wait = _int("peer_wait", _handle, c_uint64)
peer_close = _declare("peer_close", None, _handle, c_char_p)

call_new = _int("call_new", _handle, c_uint64, _out)
call_free = _declare("call_free", None, _handle)
call_set_metadata = _int("call_set_metadata", _handle, _entries, c_size_t)
call_on_done = _declare("call_on_done", None, _handle, Handler, c_void_p)
call_open_stream = _int("call_open_stream", _handle, c_uint32, c_uint64, _out)
call_loan = _int("call_loan", _handle, c_size_t, c_uint64, _out)
call_send = _int("call_send", _handle, c_void_p, c_size_t, c_uint64)
call_wait = _int("call_wait", _handle, c_uint64)
call_result = _declare("call_result", c_void_p, _handle, _size_out)
call_metadata = _int("call_metadata", _handle, POINTER(_entries), _size_out)
call_hold = _int("call_hold", _handle, _out)

request_peer = _declare("request_peer", _handle, _handle)
request_arguments = _declare("request_arguments", c_void_p, _handle, _size_out)
request_metadata = _int("request_metadata", _handle, POINTER(_entries), _size_out)
request_set_reply_metadata = _int("request_set_reply_metadata", _handle, _entries, c_size_t)
request_accept_stream = _int("request_accept_stream", _handle, c_uint32, c_uint32, _out)
request_loan = _int("request_loan", _handle, c_size_t, _out)
request_reply = _int("request_reply", _handle, c_void_p, c_size_t)
request_fail = _int("request_fail", _handle, c_int, c_void_p, c_size_t)
request_defer = _int("request_defer", _handle, Handler, c_void_p)
request_cancelled: Callable[..., bool] = _declare("request_cancelled", c_bool, _handle)
request_hold = _int("request_hold", _handle, _out)

stream_free = _declare("stream_free", None, _handle)
stream_id = _declare("stream_id", c_uint32, _handle)
stream_on_ready = _declare("stream_on_ready", None, _handle, Handler, c_void_p)
stream_loan = _int("stream_loan", _handle, c_size_t, c_uint64, _out)
stream_send = _int("stream_send", _handle, c_void_p, c_size_t, c_uint64)
stream_close = _int("stream_close", _handle)
stream_borrow = _int("stream_borrow", _handle, c_uint64, _out, _size_out)
stream_release = _declare("stream_release", None, _handle)
stream_hold = _int("stream_hold", _handle, _out)

hold_free = _declare("hold_free", None, _handle)
