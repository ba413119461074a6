"""The least that the job could cost: a bare pyzmq relay from one source through three processes to a sink
that takes two of three. It has no order, no repair and no timers.
"""

import multiprocessing
import time
from array import array
from collections.abc import Callable
from multiprocessing.connection import Connection

import msgpack
import zmq

from benchmarks.pipeline import Sample, read_samples

REPLICAS = 3


def _bound(kind: int, launcher: Connection) -> zmq.Socket[bytes]:
    socket = zmq.Context.instance().socket(kind)
    launcher.send(socket.bind_to_random_port("tcp://127.0.0.1"))
    return socket


def _source(launcher: Connection, period_ns: int, seconds: float) -> None:
    # XPUB is PUB that can be told to wait at the high-water mark, which a saturated run needs.
    out = _bound(zmq.XPUB, launcher)
    out.xpub_nodrop, out.xpub_verbose = 1, 1
    launcher.send(None)
    for _ in range(REPLICAS):
        out.recv()
    number, start_ns = 0, time.monotonic_ns()
    while (now_ns := time.monotonic_ns()) < start_ns + seconds * 1e9:
        number += 1
        if period_ns:
            time.sleep(max(0, start_ns + number * period_ns - now_ns) / 1e9)
        out.send(msgpack.packb((number, time.monotonic_ns())))
    for _ in range(REPLICAS):
        out.send(msgpack.packb((0, 0)))
    launcher.recv()


def _replica(launcher: Connection, source_port: int, sink_port: int) -> None:
    context = zmq.Context.instance()
    inbound, out = context.socket(zmq.SUB), context.socket(zmq.PUSH)
    out.connect(f"tcp://127.0.0.1:{sink_port}")
    inbound.connect(f"tcp://127.0.0.1:{source_port}")
    inbound.subscribe(b"")
    while True:
        number, sent_ns = msgpack.unpackb(inbound.recv())
        out.send(msgpack.packb((number, sent_ns, number + 3)))


def _sink(launcher: Connection) -> None:
    inbound, samples = _bound(zmq.PULL, launcher), array("q")
    copies: dict[tuple[int, int], int] = {}
    while True:
        number, sent_ns, value = msgpack.unpackb(inbound.recv())
        copies[number, value] = count = copies.get((number, value), 0) + 1
        if count == 2:
            if not number:
                return launcher.send(samples.tobytes())
            samples.extend((number, sent_ns, time.monotonic_ns()))
        elif count == REPLICAS:
            del copies[number, value]


class Processes:
    """Fresh interpreters, each with a pipe, that are killed on leaving."""

    def __init__(self) -> None:
        self.started: list[multiprocessing.process.BaseProcess] = []

    def start(self, function: Callable[..., None], *arguments: object) -> Connection:
        ours, theirs = multiprocessing.Pipe()
        self.started.append(
            multiprocessing.get_context("spawn").Process(target=function, args=(theirs, *arguments))
        )
        self.started[-1].start()
        return ours

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.started:
            process.kill()
            process.join()


def run_relay(period_ns: int, seconds: float) -> list[Sample]:
    """With a period of 0 the source sends as fast as it can."""
    with Processes() as processes:
        sink, source = processes.start(_sink), processes.start(_source, period_ns, seconds)
        ports = source.recv(), sink.recv()
        source.recv()
        for _ in range(REPLICAS):
            processes.start(_replica, *ports)
        return read_samples(sink.recv(), 3)
