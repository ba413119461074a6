"""The versions of the system that a device holds: the one that runs, and one that an update has prepared.

Both are on disk, so that a device that restarts in the middle of an update can follow the others whichever
way it ends. An update holds the device on a lease, which lapses if the command behind it dies.
"""

import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from iec61499.errors import ModelError
from sifbs.addresses import Address
from sifbs.zeromq import Transport
from tercet.bundle import Bundle, read_bundle, write_atomically
from tercet.deployment import Deployment
from tercet.node import Node
from tercet.runs import CURRENT
from tercet.transition import Transition
from tercet.updating import Staged

LEASE_NS = 5 * 10**9

_USUAL_SWITCH_S = sys.getswitchinterval()
_PREPARING_SWITCH_S = 50e-6
"""While a thread compiles, the loop waits no longer than this for the interpreter."""


class Staging:
    def __init__(self, folder: Path, device: str) -> None:
        self.ticket = b""
        """Of the update that holds the device."""
        self.error = ""
        self.has_ended = False
        """Whether an update has come and gone."""
        self._folder = folder
        self._device = device
        self._staged_path = folder / f"staged-{device}"
        self._next: Bundle | None = None
        self._preparing: Future[Transition] | None = None
        self._renewed_ns = 0

    @property
    def addresses(self) -> dict[str, Address]:
        """Of the other devices, in both versions."""
        addresses = {**(self._next.addresses if self._next else {}), **self.current.addresses}
        return {device: address for device, address in addresses.items() if device != self._device}

    def load(self) -> Deployment:
        self.current = read_bundle((self._folder / CURRENT).read_bytes())
        return self.current.deploy(self._folder)

    def attach(self, node: Node, transport: Transport) -> None:
        """Begin to serve a node, with whatever the device had prepared before it restarted."""
        self._node, self._transport = node, transport
        if self._staged_path.exists():
            bundle = read_bundle(self._staged_path.read_bytes())
            if bundle.fingerprint != self.current.fingerprint:
                self._next = bundle
                self._stage(bundle, self._build(bundle), remembered=False)

    def prepare(self, now_ns: int, packed: bytes) -> None:
        """Begin to compile a new version beside the running one. Raises ModelError or ValueError."""
        bundle = read_bundle(packed)
        if self.ticket == bundle.ticket:
            return
        if self.ticket or self._node.updater.is_busy or self._preparing:
            raise ValueError("another update is under way; wait for it to end")
        self._node.updater.stage(None)
        self.ticket, self.error, self._next, self._renewed_ns = bundle.ticket, "", bundle, now_ns
        sys.setswitchinterval(_PREPARING_SWITCH_S)
        worker = ThreadPoolExecutor(1, "prepare")
        self._preparing = worker.submit(self._store_and_build, bundle, packed)
        worker.shutdown(wait=False)

    def renew(self, now_ns: int, ticket: bytes) -> None:
        if ticket == self.ticket:
            self._renewed_ns = now_ns
        self.poll(now_ns)

    def release(self, ticket: bytes) -> None:
        if ticket == self.ticket:
            self._renewed_ns = 0
            self.poll(LEASE_NS + 1)

    def poll(self, now_ns: int) -> None:
        if self._preparing is not None:
            if self._preparing.done():
                self._finish_preparing(self._preparing)
        elif self.ticket and now_ns - self._renewed_ns > LEASE_NS and not self._node.updater.is_busy:
            self._node.updater.stage(None)
            self._staged_path.unlink(missing_ok=True)
            self.ticket, self._next, self.has_ended = b"", None, True
            self._transport.connect(self.addresses)

    def _finish_preparing(self, preparing: Future[Transition]) -> None:
        if self._node.updater.is_busy:
            return
        self._preparing = None
        sys.setswitchinterval(_USUAL_SWITCH_S)
        assert self._next is not None
        try:
            self._stage(self._next, preparing.result(), remembered=True)
        except (ModelError, OSError) as error:
            self.error = str(error)
        except Exception as error:  # Whatever is wrong with the new version, the old one goes on.
            self.error = f"{type(error).__name__}: {error}"

    def _store_and_build(self, bundle: Bundle, packed: bytes) -> Transition:
        write_atomically(self._staged_path, packed)
        return self._build(bundle)

    def _build(self, bundle: Bundle) -> Transition:
        return Transition(self._node.deployment, bundle.deploy(self._folder), self._device)

    def _stage(self, bundle: Bundle, transition: Transition, remembered: bool) -> None:
        self._node.updater.stage(Staged(bundle.ticket, transition, self._commit, remembered))
        self._transport.connect(self.addresses)

    def _commit(self) -> None:
        assert self._next is not None
        self._staged_path.replace(self._folder / CURRENT)
        self.current, self._next, self.ticket, self.has_ended = self._next, None, b"", True
