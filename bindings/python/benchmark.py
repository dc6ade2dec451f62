#!/usr/bin/python3
"""Times a round trip of 24 bytes between two Python processes, against multiprocessing.Pipe.

Each side has a core of its own if there are two. The rounds of both kinds take turns.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

import libcluster

PAYLOAD = bytes(24)


def serve_calls() -> None:
    with libcluster.Loop() as loop:
        loop.method("echo")(lambda request: request.data)
        loop.attach()
        loop.serve()


def serve_pipe(pipe: Connection) -> None:
    while True:
        pipe.send_bytes(pipe.recv_bytes())


def median_ns(trip: Callable[[], bytes], calls: int) -> float:
    times = []
    for _ in range(calls):
        start = time.perf_counter_ns()
        answer = trip()
        times.append(time.perf_counter_ns() - start)
        if answer != PAYLOAD:
            sys.exit(f"benchmark: a wrong answer: {answer!r}")
    return statistics.median(times)


def compare(calls: int, rounds: int) -> None:
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[-1:])
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=serve_pipe, args=[theirs], daemon=True).start()

    def through_pipe() -> bytes:
        ours.send_bytes(PAYLOAD)
        return ours.recv_bytes()

    with libcluster.Loop() as loop:
        plugin = loop.spawn([sys.executable, __file__, "--serve"])
        os.sched_setaffinity(0, cores[:1])
        pairs = [(median_ns(lambda: plugin.call("echo", PAYLOAD), calls),
                  median_ns(through_pipe, calls)) for _ in range(rounds)]

    for name, times in zip(["libcluster", "Pipe"], zip(*pairs)):
        print(f"{name:<12}{statistics.median(times) / 1000:.1f} us")
    print(f"{'ratio':<12}{statistics.median(call / pipe for call, pipe in pairs):.2f}")


if __name__ == "__main__":
    if "--serve" in sys.argv:
        serve_calls()
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--calls", type=int, default=2000, help="in each round (2000)")
        parser.add_argument("--rounds", type=int, default=21, help="of each kind (21)")
        compare(**vars(parser.parse_args()))
