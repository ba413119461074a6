"""The layer `modbus[...]`, through which 4diac's CLIENT blocks reach a Modbus TCP server."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from iec61499.datatypes import DINT, UINT, DataType
from sifbs.layers import Endpoint, Layer, LayerError
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.ids import parse_id
from sifbs.modbus.layout import Layout
from sifbs.modbus.links import Job, links_of


class Modbus(Layer):
    """Each poll confirms. So does a request, with what it read, unless it only writes beside a poll."""

    outside = True

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        if end.role != "CLIENT":
            raise ValueError("the modbus layer is a client; use it in a CLIENT block")
        self._id = parse_id(argument)
        self._reads = _layout("reads", self._id.reads, end.receives)
        self._writes = _layout("writes", self._id.writes, end.sends)
        self._polls = bool(self._id.poll_ms and self._reads.requests)
        self._closed = threading.Event()
        self._idle = threading.Event()

    def open(self) -> None:
        links = links_of(self.end.host)
        assert links is not None
        self._link = links.open(str(self._id.address), self._id.unit)
        self._idle.set()
        if self._polls:
            threading.Thread(target=self._poll, name=f"poll {self.end.block}", daemon=True).start()

    def send(self, data: Any) -> None:
        writes = self._writes.encode(data)
        reads = not (self._polls and writes)
        self._submit(writes, reads, partial(self._confirm, len(writes), reads))

    def close(self) -> None:
        self._closed.set()
        self._link.close()

    def _poll(self) -> None:
        while not self._closed.is_set():
            if self._idle.is_set():
                self._idle.clear()
                self._submit([], True, self._confirm_poll)
            self._closed.wait(self._id.poll_ms / 1000)

    def _submit(
        self, writes: Sequence[tuple[Range, Cells]], reads: bool, then: Callable[[list[Cells], str], None]
    ) -> None:
        requests = [*writes, *((where, None) for where in self._reads.requests if reads)]
        timeout_ns = self._id.timeout_ms * 10**6
        self._link.submit(Job(requests, timeout_ns, lambda *outcome: self.end.post(partial(then, *outcome))))

    def _confirm_poll(self, answers: list[Cells], failure: str) -> None:
        self._idle.set()
        self._confirm(0, True, answers, failure)

    def _confirm(self, written: int, reads: bool, answers: list[Cells], failure: str) -> None:
        self.end.health(not failure, failure)
        if failure:
            raise LayerError("SEND_FAILED" if written else "RECV_FAILED", failure)
        if reads:
            self.deliver(self._reads.decode(answers[written:]))


def _layout(field: str, ranges: list[Range], types: Sequence[DataType]) -> Layout:
    if field == "reads" and sum(map(len, ranges)) == len(types):
        types = [UINT if type == DINT else type for type in types]  # An unconnected output is a DINT.
    try:
        return Layout(ranges, types, writes=field == "writes")
    except ValueError as error:
        raise ValueError(f"field {field}: {error}") from None
