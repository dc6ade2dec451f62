"""The binding under asyncio."""

import asyncio
import functools
import os
import selectors
import threading

from support import ECHO, EXAMPLES, LARGE, PLUGIN, Case, pattern
from test_streams import counting

import libcluster
from libcluster import postcard

ASYNC_PLUGIN = [*PLUGIN, "--asyncio"]


class Selector(selectors.EpollSelector):
    def __init__(self):
        super().__init__()
        self.timeouts = set()

    def select(self, timeout=None):
        self.timeouts.add(timeout)
        return super().select(timeout)


def in_asyncio(test):
    @functools.wraps(test)
    def run(self):
        self.selector = Selector()
        factory = functools.partial(asyncio.SelectorEventLoop, self.selector)
        with asyncio.Runner(debug=False, loop_factory=factory) as runner:
            runner.run(test(self))

    return run


async def until_noted(plugin, notes):
    while postcard.decode(list[str], await plugin.call_async("notes")) != notes:
        await asyncio.sleep(0.01)


class Asyncio(Case):
    @in_asyncio
    async def test_it_takes_one_descriptor_and_no_thread_or_timer(self):
        before = len(self.selector.get_map())
        plugin = self.loop.spawn(PLUGIN)
        await plugin.wait_async()
        self.assertEqual(await plugin.call_async("echo", b"hello"), b"hello")
        self.assertEqual(len(self.selector.get_map()), before + 1)
        self.assertEqual(threading.active_count(), 1)
        self.assertEqual(self.selector.timeouts - {0}, {None})

        # It comes to rest: no descriptor stays readable.
        while self.selector.select(0):
            await asyncio.sleep(0)
        self.loop.close()
        self.assertEqual(len(self.selector.get_map()), before)

    @in_asyncio
    async def test_more_calls_than_there_is_room_for_all_get_their_answers(self):
        plugin = self.loop.spawn(ECHO)
        payloads = [b"%d" % number for number in range(2500)]
        payloads += [pattern(LARGE, seed) for seed in range(8)]
        self.assertEqual(await asyncio.gather(*(plugin.call_async(1, data) for data in payloads)),
                         payloads)

    @in_asyncio
    async def test_cancelling_a_task_cancels_the_handler_in_the_other_process(self):
        plugin = self.loop.spawn(ASYNC_PLUGIN)
        task = asyncio.create_task(plugin.call_async("sleep"))
        await until_noted(plugin, ["sleeping"])
        task.cancel()
        await until_noted(plugin, ["sleeping", "cancelled"])
        self.assertTrue(task.cancelled())

    @in_asyncio
    async def test_streams_flow_both_ways_past_their_credit(self):
        plugin = self.loop.hub(stream_credit=4096).spawn(ASYNC_PLUGIN)
        words = [b"word %d " % number * 20 for number in range(300)]

        async def speak():
            with lines:
                for word in words:
                    loan = await lines.loan_async(len(word))
                    loan[:] = word
                    await lines.send_async(loan)

        with plugin.prepare("shout") as call:
            lines, loud = await call.sender_async(), await call.receiver_async()
            await call.send_async()
            speaker = asyncio.create_task(speak())
            self.assertEqual([word async for word in loud], [word.upper() for word in words])
            await speaker

    @in_asyncio
    async def test_loans_and_views_work_too(self):
        with self.loop.spawn(PLUGIN).prepare("count") as call:
            numbers = await call.receiver_async()
            arguments = await call.loan_async(len(counting(5000, 1)))
            arguments[:] = counting(5000, 1)
            await call.send_async(arguments)
            self.assertEqual(await numbers.receive_view_async(), bytes(5000))
            self.assertIsNone(await numbers.receive_view_async())
            await call.wait_async()

    @in_asyncio
    async def test_coroutines_serve_at_once_and_their_errors_are_answers(self):
        @self.loop.method("meet")
        async def meet(request):
            await barrier.wait()
            return b"%d" % (1 // len(request.data))

        barrier = asyncio.Barrier(2)
        with self.assertLogs("libcluster") as log:
            answers = await asyncio.gather(*(
                self.loop.spawn(PLUGIN).call_async("evaluate", b"request.peer.call('meet', %r)" % x)
                for x in (b"x", b"")), return_exceptions=True)
        self.assertEqual(answers[0], b"1")
        self.assertIsInstance(answers[1], libcluster.RemoteError)
        self.assertIn("ZeroDivisionError", log.output[0])

    @in_asyncio
    async def test_whatever_waits_is_woken_by_a_close_or_a_death(self):
        async def outcome(waiting, end):
            task = asyncio.create_task(waiting)
            await asyncio.sleep(0)
            self.assertFalse(task.done())
            end()
            return type((await asyncio.gather(task, return_exceptions=True))[0])

        gone = libcluster.DisconnectedError
        hub = self.loop.hub()
        mute = hub.spawn(["sh", "-c", "exec sleep 600"], stop_timeout=0)
        unsent = mute.prepare(1)
        self.assertIs(await outcome(unsent.send_async(), unsent.close), ValueError)
        self.assertIs(await outcome(mute.call_async(1), mute.close), gone)

        plugin = hub.spawn([EXAMPLES / "shout"])
        for end, kind in (lambda: os.kill(plugin.pid, 9), gone), (self.loop.close, ValueError):
            call = plugin.prepare("shout")
            lines, loud = await call.sender_async(), await call.receiver_async()
            await call.send_async()
            answer = asyncio.create_task(call.wait_async())
            self.assertIs(await outcome(loud.receive_async(), end), kind)
            await asyncio.wait([answer])
            self.assertIsInstance(answer.exception(), kind)
            if kind is gone:
                plugin = hub.spawn([EXAMPLES / "shout"])
            del lines

    @in_asyncio
    async def test_a_coroutine_can_greet_peers_and_stop_the_serving(self):
        @self.loop.on_connect
        async def greet(peer):
            answers.append(await peer.call_async(1, b"hello"))
            self.loop.stop()

        answers = []
        self.loop.spawn(ECHO)
        await self.loop.serve_async()
        self.assertEqual(answers, [b"hello"])

    def test_a_loop_moves_between_event_loops_and_blocking_calls(self):
        plugin = self.loop.spawn(ECHO)
        for data in b"first", b"second":
            self.assertEqual(asyncio.run(plugin.call_async(1, data)), data)
            self.assertEqual(plugin.call(1, data), data)

    def test_a_handler_may_run_an_event_loop_and_be_called_back(self):
        @self.loop.on_connect
        def greet(peer):
            answers.append(asyncio.run(peer.call_async("evaluate", b"request.peer.call(1)")))
            self.loop.stop()

        answers = []
        self.loop.method(1)(lambda request: b"answer")
        self.loop.spawn(PLUGIN)
        self.loop.serve()
        self.assertEqual(answers, [b"answer"])
