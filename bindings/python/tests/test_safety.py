"""Misuse that would crash a C program. Here it raises, or is harmless."""

import _thread
import contextlib
import copy
import functools
import gc
import operator
import os
import pickle
import random
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import wait_until
from support import ECHO, LARGE, PLUGIN, Case, pattern, segments
from test_streams import counting

import libcluster
from libcluster import postcard


def answered(peer, data):
    call = peer.prepare(1)
    call.send(data)
    call.wait()
    return call


def elsewhere(function, *arguments):
    with ThreadPoolExecutor() as pool:
        return pool.submit(function, *arguments).result()


class Views(Case):
    def setUp(self):
        gc.collect()
        self.assertEqual(segments(), [])
        super().setUp()

    def test_a_view_is_released_with_what_lent_it(self):
        plugin = self.loop.spawn(ECHO)
        for size in 1, LARGE:
            with plugin.prepare(1) as call:
                loan = call.loan(size)
                call.send(loan)
                self.assertRaisesRegex(ValueError, "released", loan.__setitem__, 0, 1)
                call.wait()
                view = call.view()
            self.assertRaisesRegex(ValueError, "released", bytes, view)

    def test_a_view_outlives_a_call_that_nobody_closed(self):
        plugin = self.loop.spawn(ECHO)
        for size in [1] + [LARGE] * 6:
            view = answered(plugin, pattern(size)).view()
            self.assertEqual(bytes(view), pattern(size))

    def test_what_was_made_of_a_view_keeps_its_bytes_past_the_loop(self):
        plugin = self.loop.spawn(ECHO)
        kept = []
        for size in 8, 5000, 100000:
            for derive in (lambda view: view[:], lambda view: view.obj, pickle.PickleBuffer,
                           lambda view: view.cast("I")):
                with answered(plugin, pattern(size, len(kept))) as call:
                    kept.append(derive(call.view()))
        self.loop.close()

        for seed, data in enumerate(map(bytes, kept)):
            self.assertEqual(data, pattern(len(data), seed))
        self.assertNotEqual(segments(), [])
        elsewhere(kept.clear)
        self.assertEqual(segments(), [])

    def test_a_slice_of_a_loan_cannot_change_what_was_sent(self):
        plugin = self.loop.hub(max_payload=LARGE).spawn(ECHO)
        for seed in range(6):
            with plugin.prepare(1) as call:
                loan = call.loan(LARGE)
                loan[:] = pattern(LARGE, seed)
                part = loan[:100]
                call.send(loan)
                part[:] = bytes(100)
                call.wait()
                self.assertEqual(call.data, pattern(LARGE, seed))
        self.loop.close()
        part[:] = pattern(100)

    def test_a_handler_may_keep_slices_and_is_answered_all_the_same(self):
        plugin = self.loop.spawn(PLUGIN)
        plugin.call("keep", pattern(LARGE))
        for seed in range(1, 7):
            self.assertEqual(plugin.call("keep", pattern(LARGE, seed))[:50], pattern(50, seed - 1))

    def test_slices_of_values_outlive_the_next_ones(self):
        with self.loop.spawn(PLUGIN).prepare("count") as call, call.receiver() as numbers:
            call.send(counting(5000, 12))
            kept = [view[1:] for view in iter(numbers.receive_view, None)]
        self.loop.close()
        self.assertEqual(list(map(bytes, kept)), [bytes([number]) * 4999 for number in range(12)])

    def test_a_finalizer_can_read_a_view_that_is_garbage_with_it(self):
        class Reader:
            def __del__(self):
                read.append(bytes(self.part))

        read = []
        for closed_first in False, True:
            loop = libcluster.Loop()
            call = answered(loop.spawn(ECHO), pattern(LARGE))
            part = call.view()[:]
            if closed_first:
                call.close()
                loop.close()
            reader = Reader()
            vars(reader).update(cycle=reader, part=part, call=call, loop=loop)
            del loop, call, part, reader
            gc.collect()
        self.assertEqual(read, [pattern(LARGE)] * 2)
        self.assertEqual(segments(), [])

    def test_a_forked_child_has_copies_of_views_and_no_use_of_the_loop(self):
        plugin = self.loop.spawn(ECHO)
        call = answered(plugin, pattern(LARGE))
        view = call.view()
        with answered(plugin, pattern(5000, 1)) as other:
            part = other.view()[:]
        unsent = plugin.prepare(1)
        loan = unsent.loan(5000)
        loan[:] = pattern(5000, 2)

        def in_child():
            self.assertEqual((bytes(view), bytes(part)), (pattern(LARGE), pattern(5000, 1)))
            self.assertEqual(segments(), [])
            loan[:] = bytes(5000)
            for attempt in lambda: plugin.call(1), lambda: call.data, self.loop.serve:
                self.assertRaises(ChildProcessError, attempt)
            for action in call.close, self.loop.stop, self.loop.close, gc.collect:
                action()
            with libcluster.Loop() as loop:
                self.assertEqual(loop.spawn(ECHO).call(1, view), pattern(LARGE))

        if (pid := os.fork()) == 0:
            try:
                in_child()
                os._exit(0)
            finally:
                os._exit(1)
        self.assertEqual(os.waitpid(pid, 0)[1], 0)

        # Afterwards, all of the segment is kept from children again.
        with open("/proc/self/smaps") as maps:
            parts = [text for text in maps.read().split("/memfd:")[1:] if "cluster" in text[:40]]
        flags = [text.partition("VmFlags:")[2].partition("\n")[0].split() for text in parts]
        self.assertEqual({"dc" in words for words in flags}, {True})
        unsent.send(loan)
        unsent.wait()
        self.assertEqual(unsent.data, pattern(5000, 2))


class Handles(Case):
    def everything(self, loop):
        hub = loop.hub()
        plugin = hub.spawn(ECHO)
        call = plugin.prepare(1)
        return [loop, hub, plugin, call, call.sender(), call.receiver()]

    def uses(self, loop, hub, plugin, call, sender, receiver):
        return [loop.hub, loop.attach, loop.join, lambda: loop.method(1)(print),
                lambda: hub.spawn(ECHO), lambda: plugin.call(1), lambda: plugin.pid, plugin.close,
                call.send, call.wait, call.view, call.sender, lambda: call.metadata,
                lambda: sender.send(b""), lambda: sender.loan(1), receiver.receive_view]

    def test_nothing_can_be_used_once_its_loop_is_closed(self):
        uses = self.uses(*self.everything(self.loop))
        self.loop.close()
        for use in uses:
            self.assertRaisesRegex(ValueError, "the loop is closed", use)

    def test_nothing_can_be_used_once_it_is_closed(self):
        requests = []
        self.loop.method("kept")(requests.append)
        self.loop.spawn(PLUGIN).call("evaluate", b"request.peer.call('kept')")
        _, hub, _, call, _, receiver = self.everything(self.loop)
        for handle in [receiver, call, hub] * 2:
            handle.close()
        for use in (receiver.receive, call.send, lambda: hub.spawn(ECHO), requests[0].view,
                    lambda: requests[0].peer, lambda: requests[0].loan(1)):
            self.assertRaisesRegex(ValueError, "this .* is closed", use)

    def test_nothing_can_be_used_from_another_thread(self):
        for use in self.uses(*self.everything(self.loop)) + [self.loop.serve, self.loop.close]:
            self.assertRaisesRegex(RuntimeError, "thread", elsewhere, use)

    def test_handles_cannot_be_copied_or_forged(self):
        for handle in self.everything(self.loop):
            self.assertRaises(TypeError, copy.copy, handle)
            self.assertRaises(TypeError, type(handle), 1234)

    def test_handles_can_be_collected_in_any_order_on_any_thread(self):
        descriptors = os.listdir("/proc/self/fd")
        for seed in range(12):
            handles = self.everything(libcluster.Loop())
            handles.append(handles[3].loan(5000)[1:])
            random.Random(seed).shuffle(handles)
            while handles:
                elsewhere(handles.pop) if seed % 2 else handles.pop()
                gc.collect(1)
        elsewhere(gc.collect)
        self.assertEqual((segments(), os.listdir("/proc/self/fd")), ([], descriptors))

    def test_a_call_that_another_thread_drops_or_closes_is_cancelled(self):
        plugin = self.loop.spawn(PLUGIN)
        for count, end in enumerate([lambda: calls.clear(), lambda: calls[0].close()], 1):
            calls = [plugin.prepare("linger")]
            calls[0].send()
            self.serve_until(lambda: plugin.call("notes").count(b"lingering") == count)
            elsewhere(end)
            self.serve_until(lambda: plugin.call("notes").count(b"cancelled") == count)

    def test_another_thread_can_stop_the_loop(self):
        self.loop.hub()
        threading.Timer(0.02, self.loop.stop).start()
        self.assertIs(self.loop.serve(), False)

    def test_a_handler_can_close_its_loop(self):
        plugin = self.loop.spawn(PLUGIN)
        with self.assertRaises(OSError):
            plugin.call("evaluate", b"request.view()[1:], loop.close(), loop.close()" + b" " * 99)
        self.serve_until(lambda: not plugin.connected)

    def test_a_program_may_end_with_everything_open(self):
        self.assertEqual(self.output_of(*self.script(f"""
            import threading, libcluster
            loop = libcluster.Loop()
            plugin = loop.spawn({ECHO})
            call, unsent = plugin.prepare(1), plugin.prepare(1)
            call.send(bytes(5000))
            call.wait()
            kept = [call.view()[1:], unsent.sender(), unsent.loan(5000)]
            kept.append(kept)

            def serve():
                loop = libcluster.Loop()
                plugin = loop.spawn({ECHO})
                while True:
                    plugin.call(1)
                    ready.set()

            ready = threading.Event()
            threading.Thread(target=serve, daemon=True).start()
            ready.wait()
            """)), "")


class Interrupt(BaseException):
    pass


class Signals(Case):
    def on_signal(self, handler):
        self.addCleanup(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, handler))

    def test_ctrl_c_interrupts_a_call_and_cancels_it(self):
        self.addCleanup(signal.signal, signal.SIGINT,
                        signal.signal(signal.SIGINT, signal.default_int_handler))
        plugin = self.loop.spawn(PLUGIN)
        with self.assertRaises(KeyboardInterrupt):
            plugin.call("evaluate", b"os.kill(os.getppid(), 2) or linger(request)")
        self.serve_until(lambda: postcard.decode(list[str], plugin.call("notes"))[1:])

    def test_ctrl_c_ends_a_plugin_that_is_idle(self):
        self.loop.hub(self.folder / "hub")
        peers = []
        self.loop.on_connect(peers.append)
        guest = self.start_piped("env", "--default-signal=INT", *PLUGIN, "--hub-path=hub")
        self.serve_until(lambda: peers)[0].call(1)
        guest.send_signal(signal.SIGINT)
        self.assertIn("KeyboardInterrupt", guest.communicate()[1])

    def test_a_signal_that_is_due_as_a_request_arrives_is_not_lost(self):
        def interrupt(*_):
            raise Interrupt

        def trip_and_call():
            """The main thread sleeps on, and meets the signal when C calls its handler."""
            with libcluster.Loop() as loop:
                host = loop.connect(self.folder / "hub")
                host.call(1)
                wait_until(lambda: sys._current_frames()[main].f_code.co_name == "_wait")
                call = host.prepare(1)
                signal.raise_signal(signal.SIGUSR1)
                call.send()
                call.wait()
                return call.data

        main = threading.get_ident()
        self.on_signal(interrupt)
        self.loop.hub(self.folder / "hub")
        self.loop.method(1)(lambda request: b"answer")
        with ThreadPoolExecutor() as pool:
            caller = pool.submit(trip_and_call)
            self.assertRaises(Interrupt, self.loop.serve)
            self.serve_until(caller.done)
        if caller.exception():
            self.assertIn("gave up", str(caller.exception()))
        else:
            self.assertEqual(caller.result(), b"answer")

    def test_two_signals_that_are_due_at_once_leave_a_c_handler_working(self):
        def interrupt(*_):
            raise Interrupt

        taken, caught = [], []
        handler = libcluster._steady.shield(taken.append, 7, caught)
        numbers = {signal.SIGUSR1, signal.SIGUSR2}
        for number in numbers:
            self.addCleanup(signal.signal, number, signal.signal(number, interrupt))

        # Like the library's wait, this goes from the signals to the handler with no bytecode.
        trips = [functools.partial(_thread.interrupt_main, number) for number in numbers]
        with contextlib.suppress(Interrupt):
            list(map(operator.call, [*trips, functools.partial(handler, 1)]))
            signal.pthread_sigmask(signal.SIG_BLOCK, [])  # runs any that is still due
        self.assertTrue(caught)
        self.assertEqual((handler(2), taken[-1]), (7, 2))

    def test_a_signal_handler_may_stop_the_loop_but_not_free_it_during_a_wait(self):
        def handler(*_):
            if self.loop._engine.busy:
                self.assertRaisesRegex(RuntimeError, "stop", self.loop.close)
                self.loop.stop()

        self.on_signal(handler)
        self.loop.hub()
        self.start("sh", "-c", f"while kill -USR1 {os.getpid()}; do sleep 0.02; done")
        self.assertIs(self.loop.serve(), False)
