"""Blocking calls, between Python and C in each direction."""

import array
import ctypes
import errno
import os
import pickle
import re
import signal
import sys

from support import ECHO, EXAMPLES, LARGE, PLUGIN, Case, pattern, stopped

import libcluster
from libcluster import postcard
from libcluster.postcard import u32


class Calls(Case):
    def notes(self, plugin):
        return postcard.decode(list[str], plugin.call("notes"))

    def test_a_python_plugin_serves_a_c_host(self):
        for size, more in ("16", []), ("1000000", []), ("16", ["--asyncio"]):
            output = self.output_of(EXAMPLES / "echo-host", "--calls", "50", "--size", size, "--",
                                    *PLUGIN, *more)
            self.assertEqual(output.splitlines()[-1], "calls=50 failed=0 wrong=0")

    def test_a_python_host_calls_a_c_plugin(self):
        plugin = self.loop.spawn(ECHO)
        for size in 0, 1, 31, 32, 33, 5000, LARGE:
            self.assertEqual(plugin.call(1, pattern(size)), pattern(size))
        self.assertEqual((plugin.name, plugin.connected), ("echo-plugin", True))
        self.assertEqual(os.readlink(f"/proc/{plugin.pid}/exe"), ECHO[0])

    def test_any_buffer_is_a_payload(self):
        plugin = self.loop.spawn(ECHO)
        for data in (bytearray(b"abc"), bytearray(), memoryview(b"abcdef")[2:],
                     memoryview(b"abcdef")[::-2], array.array("d", range(100))):
            self.assertEqual(plugin.call(1, data), bytes(data))

    def test_bad_arguments_are_refused_and_not_cut_short(self):
        loop, plugin = self.loop, self.loop.spawn(ECHO)
        loop.method("taken")(print)
        for kind, words, attempt in [
            (TypeError, "postcard.encode", lambda: plugin.call(1, "text")),
            (TypeError, "bytes-like", lambda: plugin.call(1, 12345)),
            (TypeError, "integer", lambda: plugin.call(None)),
            (ValueError, "2..64", lambda: plugin.call(2**64 + 1)),
            (ValueError, "NUL", lambda: plugin.call("a\0b")),
            (ValueError, "seconds", lambda: plugin.call(1, timeout=-1)),
            (ValueError, "seconds", lambda: plugin.call(1, timeout=float("nan"))),
            (ValueError, "2..64", lambda: plugin.call(1, metadata={"key": -1})),
            (TypeError, "metadata", lambda: plugin.call(1, metadata={"key": 1.5})),
            (OSError, "128 entries", lambda: plugin.call(1, metadata=[("key", 1)] * 129)),
            (OSError, "max_payload", lambda: plugin.call(1, bytes(33 << 20))),
            (ValueError, "size", lambda: plugin.prepare(1).loan(2**64 + 8)),
            (ValueError, "wait", lambda: plugin.prepare(1).view()),
            (ValueError, "max_payload", lambda: loop.hub(max_payload=2**32 + 64)),
            (TypeError, "list of strings", lambda: loop.spawn("true")),
            (TypeError, "NoneType", lambda: loop.spawn([None])),
            (OSError, "argv", lambda: loop.spawn([])),
            (FileNotFoundError, "absent", lambda: loop.spawn([self.folder / "absent"])),
            (ValueError, "already", lambda: loop.method("taken")(print)),
            (TypeError, "name the method", lambda: loop.method(print)),
            (TypeError, "Receiver", lambda: loop.method("new", streams=[bytes])),
            (OSError, "nobody started", lambda: loop.attach(["plugin"])),
            (ValueError, "64 bytes", lambda: loop.join("a", "b", secret_key=b"short")),
            (RuntimeError, "attach", lambda: libcluster.Loop().serve()),
        ]:
            with self.subTest(words), self.assertRaisesRegex(kind, words):
                attempt()
        self.assertEqual(plugin.call(1, b"still there"), b"still there")

    def test_errors_keep_their_kinds(self):
        plugin = self.loop.spawn(PLUGIN)
        with self.assertRaisesRegex(libcluster.UnknownMethodError, 'no method "absent"'):
            plugin.call("absent")
        with self.assertRaisesRegex(libcluster.RemoteError, "failed: no luck") as seen:
            plugin.call("raise", b"libcluster.RemoteError('no luck')")
        copy = pickle.loads(pickle.dumps(seen.exception))
        self.assertEqual((str(copy), copy.value, copy.text),
                         (str(seen.exception), b"\7no luck", "no luck"))
        with self.assertRaises(libcluster.RemoteError) as seen:
            plugin.call("raise", b"libcluster.RemoteError(bytes([255, 0]))")
        self.assertEqual((seen.exception.value, seen.exception.text), (b"\xff\0", None))
        with self.assertRaises(OSError) as seen:
            plugin.call("countdown", b"\xff")
        self.assertEqual(seen.exception.errno, errno.EBADMSG)
        with self.assertRaises(ConnectionError) as seen:
            plugin.call("die")
        self.assertIsInstance(seen.exception, libcluster.DisconnectedError)
        self.assertEqual(seen.exception.errno, errno.ECONNRESET)

    def test_a_handler_that_goes_wrong_is_logged_and_serving_goes_on(self):
        async def coroutine(request):
            pass

        def wrap_an_error(request):
            raise libcluster.RemoteError(KeyError("secret"))

        plugin = self.loop.hub(max_payload=4096).spawn(PLUGIN)
        for number, (handler, told, logged) in enumerate([
            (lambda request: {}["secret"], "KeyError", "secret"),
            (lambda request: "text", "TypeError", "bytes-like"),
            (lambda request: bytes(5000), "above the limit", "above the limit"),
            (wrap_an_error, "TypeError", "text or bytes"),
            (coroutine, "RuntimeError", "serve_async"),
        ]):
            self.loop.method(number)(handler)
            with self.assertLogs("libcluster") as log, self.assertRaises(OSError) as seen:
                plugin.call("evaluate", b"request.peer.call(%d)" % number)
            self.assertIn(told, str(seen.exception))
            self.assertNotIn("secret", str(seen.exception))
            self.assertIn(logged, log.output[0])

    def test_a_handler_that_exits_gives_its_call_up(self):
        plugin = self.loop.spawn(PLUGIN)
        with self.assertRaises(OSError) as seen:
            plugin.call("raise", b"SystemExit")
        self.assertEqual(seen.exception.errno, errno.ECANCELED)
        self.serve_until(lambda: not plugin.connected)

    def test_metadata_keeps_its_order_types_and_duplicates(self):
        metadata = [("a", "tëxt"), ("b", b"\0\xff"), ("a", 2**64 - 1), ("", ""), ("c", b"")]
        with self.loop.spawn(PLUGIN).prepare("mirror", metadata=metadata) as call:
            call.send()
            call.wait()
            self.assertEqual((call.data, call.metadata), (b"host", metadata[::-1]))

    def test_calls_nest_back_and_forth(self):
        @self.loop.method("countdown")
        def countdown(request):
            left = postcard.decode(u32, request.data)
            return request.peer.call("countdown", postcard.encode(u32, left - 1)) + b"h"

        plugin = self.loop.spawn(PLUGIN)
        self.assertEqual(plugin.call("countdown", postcard.encode(u32, 20)), b"hp" * 10)

    def test_many_handlers_that_wait_do_not_overflow_the_stack(self):
        self.loop.method("countdown")(lambda request: b"h")
        plugin = self.loop.spawn(PLUGIN)
        deep = (b"(f := lambda f, n, peer: f(f, n - 1, peer) if n else peer.call('countdown'))"
                b"(f, 40, request.peer) + b'p'")
        for method, arguments, count in ("countdown", b"\1", 600), ("evaluate", deep, 100):
            calls = [plugin.prepare(method) for _ in range(count)]
            with stopped(plugin):
                for call in calls[:60]:
                    call.send(arguments)
            for call in calls[60:]:
                call.send(arguments)
            for call in calls:
                call.wait()
                self.assertEqual(call.data, b"hp")

    def test_stopping_ends_every_serve_that_is_under_way(self):
        @self.loop.on_connect
        def serve_inside(peer):
            self.loop.stop()
            inner.extend([self.loop.serve(), self.loop.serve(0)])

        inner = []
        self.loop.spawn(ECHO)
        self.assertIs(self.loop.serve(), False)
        self.assertEqual(inner, [False, True])

    def test_metadata_that_is_not_utf_8_is_a_bad_message(self):
        plugin = self.loop.spawn(PLUGIN)
        for spoilt in b"\xff\xff\xff", b"\xed\xa0\x80", b"\xe0\x80\x80":
            with plugin.prepare("mirror", metadata={"key": "abc"}) as call:
                loan = call.loan(100)
                text = libcluster._memory.expose(loan)[0] - 3
                with stopped(plugin):
                    call.send(loan)
                    self.assertEqual(ctypes.string_at(text, 3), b"abc")
                    ctypes.memmove(text, spoilt, 3)
                with self.assertRaises(OSError) as seen:
                    call.wait()
                self.assertEqual(seen.exception.errno, errno.EBADMSG)

    def test_a_timeout_cancels_a_whole_call_but_not_a_prepared_one(self):
        plugin = self.loop.spawn(PLUGIN)
        with plugin.prepare("linger") as call:
            call.send()
            self.serve_until(lambda: self.notes(plugin))
            for timeout in 0, 0.01:
                with self.assertRaisesRegex(TimeoutError, "answer to method 'linger'"):
                    call.wait(timeout=timeout)
            self.assertEqual(self.notes(plugin), ["lingering"])
        self.serve_until(lambda: self.notes(plugin) == ["lingering", "cancelled"])

        with self.assertRaises(TimeoutError):
            plugin.call("linger", timeout=0.01)
        self.serve_until(lambda: self.notes(plugin) == ["lingering", "cancelled"] * 2)

    def test_a_guest_gets_its_name_and_environment_and_exits_with_the_loop(self):
        plugin = self.loop.spawn(PLUGIN, name="named", env={**self.env, "COLOUR": "teal"})
        self.assertEqual(plugin.call("evaluate", b"os.environb[b'COLOUR']"), b"teal")
        self.assertEqual(plugin.name, "named")
        pid = plugin.pid
        self.loop.close()
        self.assertRaises(ProcessLookupError, os.kill, pid, 0)

    def test_a_silent_guest_is_dropped_and_another_may_outlive_its_host(self):
        hub = self.loop.hub(heartbeat=0.05)
        with self.assertRaises(libcluster.DisconnectedError):
            hub.spawn(PLUGIN, stop_timeout=0).call("evaluate", b"__import__('signal').pause()")

        pid = hub.spawn(["sh", "-c", "exec sleep 600"], outlive_host=True).pid
        self.loop.close()
        os.kill(pid, signal.SIGTERM)
        self.assertEqual(os.waitpid(pid, 0)[1], signal.SIGTERM)

    def test_guests_walk_into_a_shared_hub_and_are_announced(self):
        seen = []
        self.loop.on_connect(lambda peer: seen.append(peer.call(1, b"came")))
        self.loop.on_disconnect(lambda peer: seen.append(peer.connected))
        with self.loop.hub(self.folder / "hub", mode=0o640) as hub:
            self.assertEqual((self.folder / "hub").stat().st_mode & 0o777, 0o640)
            guest = self.start(*ECHO, "--hub-path=hub")
            self.serve_until(lambda: seen)
            hub.close()
        self.assertIs(self.loop.serve(), False)
        self.assertEqual((seen, guest.wait()), ([b"came", False], 0))

    def test_serving_ends_with_a_goodbye_and_fails_with_the_host(self):
        for number in signal.SIGTERM, signal.SIGKILL:
            with libcluster.Loop() as loop:
                host = self.start_piped(EXAMPLES / "echo-host", f"--hub-path=hub{number}")
                loop.method(1)(lambda request: loop.stop() or request.data)
                host.stdout.readline()
                peer = loop.connect(self.folder / f"hub{number}", timeout=None)
                self.assertEqual(peer.name, "host")
                self.assertIs(loop.serve(), False)
                host.send_signal(number)
                host.wait()
                if number == signal.SIGTERM:
                    self.assertEqual([loop.serve(), loop.serve(), loop.serve(60)], [False] * 3)
                else:
                    with self.assertRaises(libcluster.DisconnectedError):
                        loop.serve() or loop.serve()  # a last request may stop it once more

    def test_closing_a_peer_tells_it_why(self):
        plugin = self.loop.spawn(ECHO)
        plugin.wait()
        plugin.close("enough")
        with self.assertRaisesRegex(libcluster.DisconnectedError, "enough"):
            plugin.call(1)

    def test_the_benchmark_runs(self):
        script = os.path.join(os.path.dirname(__file__), "../benchmark.py")
        output = self.output_of(sys.executable, script, "--calls", "20", "--rounds", "1")
        self.assertTrue(re.search(r"^libcluster +\d.*\nPipe +\d", output, re.MULTILINE), output)
