"""The usual way to replicate state in Python: a counter on three PySyncObj (Raft) nodes, tuned for latency.

The source is on a follower, and an event is done when that node has applied it.
"""

import importlib.util
import logging
import socket
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection

from benchmarks.pipeline import PERIOD_NS
from benchmarks.relay import Processes

IS_INSTALLED = importlib.util.find_spec("pysyncobj") is not None
TUNING = {
    "autoTickPeriod": 0.001,
    "appendEntriesPeriod": 0.01,
    "appendEntriesUseBatch": False,
    "raftMinTimeout": 0.05,
    "raftMaxTimeout": 0.1,
    "connectionRetryTime": 0.1,
}


def _node(launcher: Connection, me: str, others: list[str]) -> None:
    from pysyncobj import SyncObj, SyncObjConf, SyncObjException
    from pysyncobj.batteries import ReplCounter

    logging.disable()
    counter = ReplCounter()
    node = SyncObj(me, others, SyncObjConf(**TUNING), consumers=[counter])
    while (count := launcher.recv()) is not None:
        delays = []
        for _ in range(count):
            sent_ns = time.monotonic_ns()
            while True:
                try:
                    counter.inc(sync=True, timeout=TUNING["raftMinTimeout"])
                    break
                except SyncObjException:
                    continue
            delays.append(time.monotonic_ns() - sent_ns)
            time.sleep(max(0, PERIOD_NS - delays[-1]) / 1e9)
        launcher.send((node.getStatus()["leader"], delays))


def run_raft(events: int) -> tuple[list[int], int]:
    """Return the delays of that many events, and then the worst delay when the leader is killed."""
    with ExitStack() as held:
        ports = [
            held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)
        ]
    addresses = [f"127.0.0.1:{port}" for port in ports]
    with Processes() as processes:
        nodes = [processes.start(_node, me, [each for each in addresses if each != me]) for me in addresses]

        def ask(node: int, count: int) -> tuple[int, list[int]]:
            nodes[node].send(count)
            leader, delays = nodes[node].recv()
            return addresses.index(leader.address), delays

        source = (ask(0, 50)[0] + 1) % 3
        leader, delays = ask(source, events)
        source = (leader + 1) % 3
        processes.started[leader].kill()
        return delays, max(ask(source, 20)[1])
