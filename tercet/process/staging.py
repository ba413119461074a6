"""The versions of the system that a device holds: the one that runs, and one that an update has prepared.

Both are on disk, so that a device that restarts in the middle of an update can follow the others whichever
way it ends. An update holds the device on a lease, which lapses if the command behind it dies.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from iec61499.collector import collector_paused
from iec61499.engine import require_runnable
from iec61499.errors import ModelError
from iec61499.fusion.program import program_of
from sifbs.zeromq import Peer
from tercet.bundle import CURRENT, STAGED, Bundle, read_bundle
from tercet.deployment import Deployment
from tercet.disk import sync, write_atomically
from tercet.keys import Role
from tercet.node import Node
from tercet.process.access import Access
from tercet.process.preparation import Preparation
from tercet.transition import Transition
from tercet.updating import Staged

LEASE_NS = 5 * 10**9

_BUILDS_PER_COLLECTION = 16

_Prepared = Transition | Deployment | None
"""An update; or a bundle to adopt, which is compiled only if it brings more than keys."""


class Staging:
    def __init__(self, folder: Path, device: str) -> None:
        self.ticket = b""
        """Of the update that holds the device."""
        self.error = ""
        self.has_ended = False
        """Whether an update has come and gone."""
        self.has_switched = False
        self.must_reload = False
        """Whether the stored version is another than the one that runs."""
        self._folder = folder
        self._device = device
        self._staged_path = folder / f"{STAGED}{device}"
        self._next: Bundle | None = None
        self._preparing: Preparation[_Prepared] | None = None
        self._renewed_ns = self._builds = 0
        self._looked_for: dict[str, bytes] = {}

    @property
    def importing(self) -> str:
        """The place in a file of the new version that is being run just now."""
        return self._preparing.importing if self._preparing else ""

    def load(self) -> Deployment:
        self.current = read_bundle((self._folder / CURRENT).read_bytes())
        deployment = self.current.deploy(self._folder)
        for group in deployment.topology.groups:
            if self._device in group.devices:
                program_of(deployment.networks[group.name])  # now, and not when the first tag is due
        return deployment

    def connect(self, access: Access) -> None:
        """Have links to the other devices of both versions, and let them in."""
        self._access = access
        addresses, keyring = dict(self.current.addresses), dict(self.current.keyring)
        if self._next:
            addresses = {**self._next.addresses, **addresses}
            keyring = {
                name: each for name, each in self._next.keyring.items() if each.role == Role.DEVICE
            } | keyring
        access.admit(keyring)
        if addresses.pop(self._device, None) is None:
            addresses = {}  # The others do not know a spare before an update brings it.
        access.transport.connect(
            {name: Peer(address, keyring[name].key if keyring else "") for name, address in addresses.items()}
        )

    def attach(self, node: Node) -> None:
        """Begin to serve a node, with whatever the device had prepared before it restarted."""
        self._node = node
        if not self._staged_path.exists():
            return
        try:
            bundle = read_bundle(self._staged_path.read_bytes())
            transition = self._build(bundle) if bundle.history[-1:] == (self.current.fingerprint,) else None
        except Exception as error:  # Whatever is wrong with the new version, the old one starts.
            node.report("", "mismatch", f"cannot follow the update that it had prepared: {error}")
            transition = None
        if transition is None:
            self._staged_path.unlink()
        else:
            self._next = bundle
            self._stage(bundle, transition, remembered=False)

    def prepare(self, now_ns: int, packed: bytes) -> None:
        """Begin to compile a new version beside the running one. Raises ModelError or ValueError."""
        self._begin(now_ns, packed, self._build, self._store_staged)

    def adopt(self, now_ns: int, packed: bytes) -> None:
        """Take a bundle as it is: new keys and deadlines at once, and another version by a restart."""
        self._begin(now_ns, packed, self._check, self._store_current)

    def renew(self, now_ns: int, ticket: bytes) -> None:
        if ticket == self.ticket:
            self._renewed_ns = now_ns
        self.poll(now_ns)

    def release(self, ticket: bytes) -> None:
        if ticket == self.ticket:
            self._renewed_ns = 0
            self.poll(LEASE_NS + 1)

    def poll(self, now_ns: int) -> None:
        if (preparing := self._preparing) and preparing.is_over:
            self._finish_preparing(preparing)
        elif preparing and preparing.is_abandoned:
            preparing.abandon()
        if self.ticket and now_ns - self._renewed_ns > LEASE_NS and not self._node.updater.is_busy:
            if self._preparing is None or self._preparing.abandon():
                self._node.updater.stage(None)
                self._staged_path.unlink(missing_ok=True)
                self.ticket, self._next, self.has_ended = b"", None, True
                self.connect(self._access)
        elif self._node.mismatched and not self.ticket:
            self._follow_neighbours()

    def _follow_neighbours(self) -> None:
        """Devices of one launcher share their folder, so an update that this one missed may be there."""
        mismatched = self._node.mismatched
        if mismatched != self._looked_for:
            self._looked_for = dict(mismatched)
            with suppress(OSError, ModelError):
                stored = read_bundle((self._folder / CURRENT).read_bytes())
                if stored.fingerprint in mismatched.values():
                    self._take(stored)

    def _begin(
        self, now_ns: int, packed: bytes, build: Callable[[Bundle], _Prepared], store: Callable[[bytes], None]
    ) -> None:
        bundle = read_bundle(packed)
        if self.ticket == bundle.ticket:
            return
        if not self.ticket and (place := self.importing):
            raise ValueError(
                f"an earlier update still hangs in an import, at {place}; "
                "end what that waits for, or restart the device"
            )
        if self.ticket or self._node.updater.is_busy or self._preparing:
            raise ValueError("another update is under way; wait for it to end")
        self._check_keys(bundle)
        self._node.updater.stage(None)
        self.ticket, self.error, self._next, self._renewed_ns = bundle.ticket, "", bundle, now_ns
        self._preparing = Preparation(partial(build, bundle), partial(store, packed))

    def _check_keys(self, bundle: Bundle) -> None:
        old, new = self.current.keyring, bundle.keyring
        if bool(old) != bool(new):
            raise ValueError("an update cannot turn keys on or off; restart the system for that")
        if (
            new
            and self._device in bundle.addresses
            and new.get(self._device) != old.get(self._device, new.get(self._device))
        ):
            raise ValueError("its own key cannot change while it runs; stop it first")
        if new and bundle.addresses.keys() - new.keys():
            raise ValueError("the update lacks the key of a device")

    def _finish_preparing(self, preparing: Preparation[_Prepared]) -> None:
        if self._node.updater.is_busy:
            return
        self._preparing = None
        if preparing.is_abandoned:
            return
        assert self._next is not None
        try:
            if isinstance(prepared := preparing.result(), Transition):
                self._stage(self._next, prepared, remembered=True)
            else:
                self._take(self._next, prepared)
        except (ModelError, OSError) as error:
            self.error = str(error)
        except BaseException as error:  # Whatever the new version raises, the old one goes on.
            self.error = f"{type(error).__name__}: {error}"

    def _store_staged(self, packed: bytes) -> None:
        write_atomically(self._staged_path, packed, durable=True)

    def _check(self, bundle: Bundle) -> Deployment | None:
        if (bundle.fingerprint, bundle.timing) == (self.current.fingerprint, self.current.timing):
            return None
        with self._loading():
            deployment = bundle.deploy(self._folder)
        require_runnable(deployment.application)
        return deployment

    def _store_current(self, packed: bytes) -> None:
        write_atomically(self._folder / CURRENT, packed, durable=True)
        self._staged_path.unlink(missing_ok=True)

    def _take(self, bundle: Bundle, compiled: Deployment | None = None) -> None:
        if bundle.fingerprint != self.current.fingerprint:
            self.must_reload = True
            self._node.report("", "adopted", f"restarts with version {bundle.fingerprint.hex()}")
            return
        if compiled:
            for name, application in self._node.applications.items():
                application.misses.expect(compiled.deadlines[name])
            self._node.report("", "adopted", "uses the new [timing] table")
        if not compiled or bundle.keyring != self.current.keyring:
            self._node.report("", "adopted", "uses the new list of keys")
        self.current, self._next, self.ticket = bundle, None, b""
        self.connect(self._access)

    def _build(self, bundle: Bundle) -> Transition:
        with self._loading():
            return Transition(self._node.deployment, bundle.deploy(self._folder), self._device, bundle.order)

    @contextmanager
    def _loading(self) -> Iterator[None]:
        # A collection over a newly compiled system would stop the loop for tens of milliseconds. So all of it
        # is exempted, and the remains of earlier versions are collected only now and then.
        with collector_paused():
            self._builds += 1
            if self._builds % _BUILDS_PER_COLLECTION == 0:
                gc.unfreeze()
                gc.collect()
            try:
                yield
            finally:
                gc.freeze()

    def _stage(self, bundle: Bundle, transition: Transition, remembered: bool) -> None:
        self._node.updater.stage(Staged(bundle.ticket, transition, self._commit, remembered))
        self.connect(self._access)

    def _commit(self) -> None:
        assert self._next is not None
        self._staged_path.replace(self._folder / CURRENT)
        self.current, self._next, self.ticket, self.has_ended = self._next, None, b"", True
        self.has_switched = True
        self._access.admit(self.current.keyring)
        threading.Thread(target=sync, args=(self._folder,), name="sync", daemon=True).start()
