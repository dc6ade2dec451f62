"""A signal handler can raise as a function begins and as one in C returns. This tries each point.

A profile function raises there. It is not told of ctypes' calls, so those get a hook of their own,
which also keeps the books on the handles that they make and free.
"""

import ctypes
import gc
import itertools
import sys

from harness import TIMEOUT
from support import ECHO, PLUGIN, Case, pattern
from test_safety import Interrupt, answered
from test_streams import counting

import libcluster
from libcluster import Receiver, Sender, _native

MAKERS = {"call_new", "call_open_stream", "request_accept_stream", "call_hold", "request_hold",
          "stream_hold", "hub_new"}
FREERS = {"call_free", "stream_free", "hold_free", "hub_free"}


def returning(result):
    return result


class Interrupts(Case):
    def setUp(self):
        gc.collect()
        super().setUp()
        self.live = {}
        self.lost = []
        self.addCleanup(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = lambda report: self.lost.append(report.exc_type)
        gc.disable()
        self.addCleanup(gc.enable)
        for function in vars(_native).values():
            if isinstance(function, ctypes._CFuncPtr):
                function.errcheck = self.keep_books
                self.addCleanup(delattr, function, "errcheck")

    def keep_books(self, result, function, arguments):
        name = function.__name__[len("cluster_"):]
        if name in MAKERS and result == 0:
            self.live[arguments[-1].value] = name
        elif name in FREERS and arguments[0]:
            del self.live[arguments[0].value if hasattr(arguments[0], "value") else arguments[0]]
        return returning(result)

    def sweep(self, action, afterwards):
        """Interrupts `action` at each point in turn."""
        def profile(frame, event, argument):
            if event in ("call", "c_return") and frame.f_code.co_name != "keep_books":
                if next(events) == moment:
                    raise Interrupt

        action()
        afterwards()
        before = sorted(self.live.values())
        for moment in itertools.count():
            events = itertools.count()
            try:
                sys.setprofile(profile)
                action()
            except Interrupt:
                pass
            finally:
                sys.setprofile(None)
            afterwards()
            gc.collect(0)
            self.loop.serve(0)
            self.assertEqual(sorted(self.live.values()), before, f"interrupted at {moment}")
            if next(events) <= moment:
                self.assertGreater(moment, 10)
                self.assertLessEqual(set(self.lost), {Interrupt})
                return

    def echo(self):
        """A plugin, and a check that it still works."""
        plugin = self.loop.spawn(ECHO)
        return plugin, lambda: self.assertEqual(plugin.call(1, pattern(5000)), pattern(5000))

    def test_calls_leak_nothing_and_the_interrupt_is_raised(self):
        def round_trips():
            plugin.call(1, bytearray(5000), metadata={"key": 1})
            with answered(plugin, bytes(5000)) as call:
                call.view()

        plugin, still_works = self.echo()
        self.sweep(round_trips, still_works)
        self.assertEqual(self.lost, [])

    def test_a_call_that_is_dropped_is_freed(self):
        plugin, still_works = self.echo()
        self.sweep(lambda: answered(plugin, bytes(5000)).view()[:], still_works)

    def test_kept_slices_stay_sound_and_give_their_slots_back(self):
        def round_trip():
            with plugin.prepare(1) as call:
                loan = call.loan(5000)
                loan[:] = pattern(5000)
                kept.append(loan[:])
                call.send(kept[0])
                call.wait()
                kept.append(call.view()[:])

        def still_intact():
            self.assertEqual(plugin.call(1, bytes(5000)), bytes(5000))
            self.assertEqual(list(map(bytes, kept)), [pattern(5000)] * len(kept))
            kept.clear()

        plugin, kept = self.loop.spawn(ECHO), []
        self.sweep(round_trip, still_intact)

    def test_streams_give_their_ids_back(self):
        def both_ways():
            with plugin.prepare("count") as call, call.receiver(timeout=TIMEOUT) as numbers:
                call.send(counting(5000, 1))
                numbers.receive_view()[:]
            with plugin.prepare("gather") as call, call.sender(timeout=TIMEOUT) as values:
                call.send()
                values.send(values.loan(5000))

        plugin = self.loop.hub(max_streams=6).spawn(PLUGIN)
        self.sweep(both_ways, lambda: plugin.call("echo"))

    def test_every_request_is_answered(self):
        @self.loop.method("serve", streams=[Receiver, Sender])
        def serve(request, values, replies):
            replies.send(request.view()[1:])
            return request.loan(100)

        def be_called():
            with plugin.prepare("pester") as call:
                call.send()
                call.wait()

        def none_is_waiting():
            self.serve_until(lambda: plugin.call("evaluate", b"bytes(len(kept))") == b"")

        plugin = self.loop.hub(max_streams=6).spawn(PLUGIN)
        self.sweep(be_called, none_is_waiting)

    def test_a_peer_that_goes_is_not_counted_as_connected(self):
        def see_off():
            peers[-1].close()
            self.loop.serve(0)

        def replace():
            peers[-1].close()
            self.serve_until(lambda: not self.loop._server.connected)
            peers.append(self.loop.spawn(ECHO))
            peers[-1].call(1)

        peers = [self.loop.spawn(ECHO)]
        self.sweep(see_off, replace)

    def test_closing_a_loop_can_be_repeated(self):
        def replace():
            loops.pop().close()
            loops.append(libcluster.Loop())
            loops[0].hub()

        loops = [libcluster.Loop()]
        self.loop.hub()
        self.sweep(lambda: loops[0].close(), replace)
        loops[0].close()
