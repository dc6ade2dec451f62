"""The plugin that the tests call. With --asyncio, it serves from an event loop."""

import contextlib
import os
import sys

import libcluster
from libcluster import Receiver, Sender, postcard
from libcluster.postcard import u32

loop = libcluster.Loop()
kept = []
notes = []


@loop.method(1)
@loop.method("echo")
def echo(request):
    return request.view()


@loop.method("notes")
def tell(request):
    return postcard.encode(list[str], notes)


@loop.method("mirror")
def mirror(request):
    request.set_reply_metadata(request.metadata[::-1])
    return request.peer.name.encode()


@loop.method("evaluate")
def evaluate(request):
    return eval(request.data)


@loop.method("raise")
def raise_it(request):
    raise eval(request.data)


@loop.method("countdown")
def countdown(request):
    left = postcard.decode(u32, request.data)
    return request.peer.call("countdown", postcard.encode(u32, left - 1)) + b"p" if left else b""


@loop.method("linger")
def linger(request):
    notes.append("lingering")
    while not request.cancelled:
        loop.serve(0.01)
    notes.append("cancelled")


@loop.method("sleep")
async def sleep(request):
    notes.append("sleeping")
    try:
        await asyncio.Event().wait()
    finally:
        notes.append("cancelled")


@loop.method("reverse")
def reverse(request):
    arguments = request.view()
    reply = request.loan(len(arguments))
    reply[:] = arguments[::-1]
    return reply


@loop.method("keep")
def keep(request):
    """Keeps slices of its arguments and its loan, and answers with what it kept before."""
    earlier = b"".join(kept)
    reply = request.loan(max(len(earlier), 100))
    reply[:] = earlier.ljust(100)
    kept[:] = request.view()[:50], reply[:50]
    return reply


@loop.method("count", streams=[Sender])
def count(request, numbers):
    size, total, fail = postcard.decode(tuple[u32, u32, bool], request.data)
    for number in range(total):
        value = numbers.loan(size)
        value[:] = bytes([number % 256]) * size
        numbers.send(value)
    if fail:
        raise libcluster.RemoteError("out of numbers")


@loop.method("gather", streams=[Receiver])
def gather(request, values):
    try:
        return request.data + b"".join(values)
    except BrokenPipeError:
        notes.append("aborted")


@loop.method("shout", streams=[Receiver, Sender])
async def shout(request, lines, loud):
    async for line in lines:
        await loud.send_async(line.upper())


@loop.method("pester")
def pester(request):
    """Calls back with streams, and is in `kept` until it has an answer of any kind."""
    kept.append(request)
    with contextlib.suppress(OSError), request.peer.prepare("serve") as call:
        with call.sender(), call.receiver():
            call.send(bytes(5000))
            call.wait()
    kept.remove(request)


@loop.method("die")
def die(request):
    os.kill(os.getpid(), 9)


with loop:
    member = loop.attach()
    if "--asyncio" in sys.argv:
        import asyncio

        asyncio.run(loop.serve_async())
    else:
        loop.serve()
