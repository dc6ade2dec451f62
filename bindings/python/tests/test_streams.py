"""Blocking streams, and zero copy."""

import errno
import hashlib

from support import ECHO, EXAMPLES, LARGE, PLUGIN, Case, pattern, stopped

import libcluster
from libcluster import postcard
from libcluster.postcard import u32


def counting(size, total, fail=False):
    return postcard.encode(tuple[u32, u32, bool], (size, total, fail))


class Streams(Case):
    def test_loans_stream_to_the_c_hasher(self):
        expected = hashlib.sha256()
        with self.loop.spawn([EXAMPLES / "hasher-plugin"]).prepare(1) as call:
            with call.sender() as chunks:
                call.send()
                for seed in range(10):
                    chunk = chunks.loan(LARGE)
                    chunk[:] = pattern(LARGE, seed)
                    expected.update(chunk)
                    chunks.send(chunk)
            call.wait()
            self.assertEqual(call.data, expected.digest())

    def test_a_stream_goes_each_way_to_the_c_example(self):
        with self.loop.spawn([EXAMPLES / "shout"]).prepare("shout") as call:
            lines, loud = call.sender(), call.receiver()
            call.send()
            for line in b"one", b"", b"three":
                lines.send(postcard.encode(bytes, line))
            lines.close()
            self.assertEqual([postcard.decode(bytes, value) for value in loud],
                             [b"ONE", b"", b"THREE"])
            self.assertIsNone(loud.receive())

    def test_arguments_follow_the_ids_also_in_a_loan(self):
        plugin = self.loop.spawn(PLUGIN)
        for lend in False, True:
            with plugin.prepare("gather") as call:
                with call.sender() as values:
                    arguments = call.loan(100) if lend else bytearray(100)
                    arguments[:] = pattern(100)
                    call.send(arguments)
                    values.send(b"value")
                call.wait()
                self.assertEqual(call.data, pattern(100) + b"value")

    def test_a_call_without_the_declared_stream_is_a_bad_message(self):
        plugin = self.loop.spawn(PLUGIN)
        for arguments in b"", b"\xff" * 9, b"\7":
            with self.assertRaises(OSError) as seen:
                plugin.call("gather", arguments)
            self.assertEqual(seen.exception.errno, errno.EBADMSG)

    def test_a_stream_ends_with_the_error_of_its_call(self):
        with self.loop.spawn(PLUGIN).prepare("count") as call:
            numbers = call.receiver()
            call.send(counting(1, 2, fail=True))
            self.assertEqual([next(numbers), next(numbers)], [b"\0", b"\1"])
            self.assertRaisesRegex(libcluster.RemoteError, "out of numbers", next, numbers)

    def test_an_exception_aborts_a_stream_in_place_of_ending_it(self):
        plugin = self.loop.spawn(PLUGIN)
        with plugin.prepare("gather") as call:
            with self.assertRaises(ZeroDivisionError), call.sender() as values:
                call.send()
                values.send(bytes(1 // 0))
            call.wait()
        self.assertEqual(postcard.decode(list[str], plugin.call("notes")), ["aborted"])

    def test_a_handler_that_can_go_on_is_not_buried_under_the_next(self):
        plugin = self.loop.spawn(PLUGIN)
        with plugin.prepare("gather") as first, plugin.prepare("notes") as second:
            values = first.sender()
            first.send()
            plugin.call("echo")
            with stopped(plugin):
                first.close()
                second.send()
            second.wait()
            self.assertEqual(postcard.decode(list[str], second.data), ["aborted"])
            self.assertRaises(OSError, values.send, b"")

    def test_a_caller_that_aborts_a_stream_is_no_failure_to_log(self):
        @self.loop.method("endless", streams=[libcluster.Sender])
        def endless(request, values):
            while True:
                values.send(bytes(5000))

        plugin = self.loop.spawn(PLUGIN)
        with self.assertNoLogs("libcluster"), self.assertRaisesRegex(OSError, "BrokenPipeError"):
            plugin.call("evaluate", b"(c := request.peer.prepare('endless'), r := c.receiver(), "
                                    b"c.send(), next(r), r.close(), c.wait())")

    def test_a_sender_that_is_too_far_ahead_waits_and_keeps_its_loan(self):
        plugin = self.loop.hub(stream_credit=4096).spawn([EXAMPLES / "hasher-plugin"])
        with plugin.prepare(1) as call:
            with call.sender() as chunks:
                with stopped(plugin):
                    call.send()
                    chunks.send(bytes(4096))
                    chunk = chunks.loan(100)
                    chunk[:] = pattern(100)
                    self.assertRaises(TimeoutError, chunks.send, chunk, timeout=0.01)
                chunks.send(chunk)
            call.wait()
            self.assertEqual(call.data, hashlib.sha256(bytes(4096) + pattern(100)).digest())


class ZeroCopy(Case):
    def assert_shared(self, view):
        address = libcluster._memory.expose(view)[0]
        with open("/proc/self/maps") as maps:
            for line in maps:
                start, end = (int(part, 16) for part in line.split()[0].split("-"))
                if start <= address < end:
                    return self.assertIn("/memfd:", line)
        self.fail("it is not mapped")

    def test_views_lie_in_shared_memory_and_their_slots_come_back(self):
        plugin = self.loop.hub(max_payload=LARGE).spawn(PLUGIN)
        for seed in range(6):
            with plugin.prepare("reverse") as call:
                arguments = call.loan(LARGE)
                self.assert_shared(arguments)
                arguments[:] = pattern(LARGE, seed)
                call.send(arguments)
                call.wait()
                self.assert_shared(call.view())
                self.assertTrue(call.view().readonly)
                self.assertEqual(bytes(call.view()), pattern(LARGE, seed)[::-1])

    def test_a_loan_is_sent_where_it_lies(self):
        # Three loans are all that calls can have of this size, so there is no room to copy.
        plugin = self.loop.hub(max_payload=LARGE).spawn(ECHO)
        calls = [plugin.prepare(1) for _ in range(4)]
        loans = [call.loan(LARGE) for call in calls[:3]]
        self.assertRaises(TimeoutError, calls[3].send, bytes(LARGE), timeout=0)
        calls[0].send(loans[0], timeout=0)
        calls[0].wait()

    def test_values_are_read_where_they_lie(self):
        with self.loop.spawn(PLUGIN).prepare("count") as call:
            numbers = call.receiver()
            call.send(counting(LARGE, 8))
            self.assert_shared(numbers.receive_view())
            rest = [(view[0], view[-1], len(view)) for view in iter(numbers.receive_view, None)]
        self.assertEqual(rest, [(number, number, LARGE) for number in range(1, 8)])
