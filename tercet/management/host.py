"""What the blocks of one resource see of their device."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from iec61499.host import Host

if TYPE_CHECKING:
    from tercet.management.device import Device
    from tercet.management.resource import Resource


class ResourceHost(Host):
    live = True
    resource: "Resource"

    def __init__(self, device: "Device") -> None:
        super().__init__()
        self.services |= device.services
        self.events_max = device.events_max
        self.now_ns = device.now_ns
        self._device = device
        self._down: set[str] = set()

    def print(self, text: str) -> None:
        with suppress(OSError):
            sys.stdout.write(f"{text}\n")
            sys.stdout.flush()

    def log(self, kind: str, message: str) -> None:
        self._device.log(kind, message, self.resource.name)

    def report(self, block: str, message: str) -> None:
        self.log("block", f"block {block}: {message}")

    def health(self, block: str, ok: bool, detail: str = "") -> None:
        if ok == (block in self._down):
            self._down ^= {block}
            self.log("link", f"block {block}: {detail or ('link is up' if ok else 'link is down')}")

    def post(self, callback: Callable[[], object]) -> None:
        self._device.post(self.resource, callback)

    def post_first(self, callback: Callable[[], object]) -> None:
        """From the engine's thread: run `callback` as a new chain, before any timer or outside event."""
        self._device.urgent.append((self.resource, callback))
