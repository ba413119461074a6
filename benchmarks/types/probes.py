"""Blocks that read the host's clock, to time an event from its source to its voted output."""

import time
from array import array
from pathlib import Path

from tercet import Input, Output, OutputEvent, ServiceBlock, input_event


class Stamp(ServiceBlock):
    SENT: int = Output("LINT")
    CNF = OutputEvent("SENT")

    @input_event()
    def REQ(self) -> None:
        self.SENT = time.monotonic_ns()
        self.CNF()


class Record(ServiceBlock):
    """Notes each event's number, stamp, arrival and tag, and writes them to FILE at the end."""

    FILE: str = Input("STRING")
    N: int = Input("LINT")
    SENT: int = Input("LINT")

    def open(self) -> None:
        self._samples = array("q")

    @input_event("N", "SENT")
    def REQ(self) -> None:
        self._samples.extend((self.N, self.SENT, time.monotonic_ns(), self.now_ns))

    def close(self) -> None:
        Path(self.FILE).write_bytes(self._samples.tobytes())
