"""A version of a system, with a copy of its files, as it is given to a device and stored for its restart.

A device loads the user's own files while they still give the same system, so that errors name them and blocks
find their neighbours. It falls back on the copy once they have been edited, or on a host that lacks them.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import msgpack

from iec61499.errors import ModelError, Problem
from sifbs.addresses import Address
from tercet.deployment import Deployment
from tercet.disk import write_atomically
from tercet.keys import Keyring, Member
from tercet.system import System, deployment_of, from_table, origin_of

FORMAT_VERSION = 1
BUNDLE_SIZE_MAX = 12 * 2**20
HISTORY_MAX = 256
CURRENT = "current"
"""In a launcher's state folder: the bundle that a device loads when it starts."""
STAGED = "staged-"
"""Followed by a device's name: the bundle of an update that it has prepared."""


@dataclass(frozen=True)
class Bundle:
    fingerprint: bytes
    table: Mapping[str, Any]
    folder: str
    libraries: tuple[str, ...]
    files: Mapping[str, bytes]
    """By absolute path."""
    addresses: Mapping[str, Address]
    ticket: bytes = b""
    """Of the update that brought it."""
    order: Sequence[str] = ()
    """The keys of that update's operations, in the order in which to carry them out."""
    keyring: Keyring = field(default_factory=dict)
    history: tuple[bytes, ...] = ()
    """The versions that updates have replaced on the way to this one."""

    @cached_property
    def timing(self) -> bytes:
        return timing_digest(self.table)

    def pack(self) -> bytes:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        packed: bytes = msgpack.packb({"format": FORMAT_VERSION, **values})
        return packed

    def deploy(self, scratch: Path) -> Deployment:
        """Compile the system, unpacking the files under `scratch` if need be. Raises ModelError."""
        if all(_read(Path(path)) == content for path, content in self.files.items()):
            with suppress(ModelError, OSError):
                return self._deploy(Path("/"))
        root = scratch / hashlib.sha256(self.pack()).hexdigest()[:16]
        for folder in (self.folder, *self.libraries, *_paths_in(self.table, self.folder, "libraries")):
            _under(root, folder).mkdir(parents=True, exist_ok=True)
        for path, content in self.files.items():
            _under(root, path).parent.mkdir(parents=True, exist_ok=True)
            if _read(_under(root, path)) != content:
                write_atomically(_under(root, path), content)
        return self._deploy(root)

    def _deploy(self, root: Path) -> Deployment:
        table = (
            self.table
            if root == Path("/")
            else _moved(self.table, root, {*self.files, *_paths_in(self.table, self.folder, "libraries")})
        )
        system = from_table(table, _under(root, self.folder), [_under(root, each) for each in self.libraries])
        deployment = deployment_of(system)
        if deployment.fingerprint != self.fingerprint:
            raise ModelError(
                Problem(
                    "the system compiles to something else here than where it was loaded; install the same "
                    "Tercet release and Python packages on every host, and define blocks in files"
                )
            )
        _ = deployment.deadlines  # Worked out now, so that the device's loop need not.
        return deployment


def timing_digest(table: Mapping[str, Any]) -> bytes:
    """Of a system's [timing] table, which is no part of its version."""
    return hashlib.sha256(json.dumps(table.get("timing", {}), sort_keys=True).encode()).digest()[:8]


def make_bundle(
    system: System,
    addresses: Mapping[str, Address],
    order: Sequence[str] = (),
    keyring: Keyring | None = None,
    history: Sequence[bytes] = (),
) -> Bundle:
    deployment = deployment_of(system)
    table, folder, libraries, _ = origin_of(system)
    files = {os.path.abspath(path): _read(path) or b"" for path in deployment.files}
    if (size := sum(map(len, files.values()))) > BUNDLE_SIZE_MAX:
        raise ModelError(Problem(f"the system's files have {size} bytes; the limit is {BUNDLE_SIZE_MAX}"))
    paths = tuple(map(os.path.abspath, libraries))
    return Bundle(
        deployment.fingerprint,
        table,
        os.path.abspath(folder),
        paths,
        files,
        addresses,
        b"",
        order,
        keyring or {},
        tuple(history[-HISTORY_MAX:]),
    )


def read_bundle(packed: bytes) -> Bundle:
    """Raises ModelError."""
    try:
        fields = msgpack.unpackb(packed)
        if (version := fields.pop("format")) != FORMAT_VERSION:
            raise ModelError(Problem(f"a stored system has format {version}; upgrade Tercet on this host"))
        addresses = {device: Address(*address) for device, address in fields.pop("addresses").items()}
        keyring = {name: Member(*member) for name, member in fields.pop("keyring").items()}
        lists: dict[str, Any] = {key: tuple(fields[key]) for key in ("libraries", "history")}
        return Bundle(**(fields | lists), addresses=addresses, keyring=keyring)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise ModelError(Problem("a stored system is damaged")) from None


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _under(root: Path, path: str) -> Path:
    return root / os.path.normpath(f"/{path}").lstrip("/")


def _paths_in(table: Mapping[str, Any], folder: str, key: str) -> Iterator[str]:
    paths = table.get(key, ())
    for path in [paths] if isinstance(paths, str) else paths:
        yield os.path.normpath(os.path.join(folder, path.replace("\\", "/")))


def _moved(value: Any, root: Path, paths: set[str]) -> Any:
    """A table in which each absolute path of a copied file or folder points to the copy."""
    if isinstance(value, Mapping):
        return {key: _moved(item, root, paths) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_moved(item, root, paths) for item in value]
    if isinstance(value, str) and value.startswith("/"):
        for path in (value, value.rpartition(":")[0]):
            if os.path.normpath(path) in paths:
                return f"{root}{value}"
    return value
