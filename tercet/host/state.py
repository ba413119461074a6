"""What a host keeps when its launcher ends, so that it comes back with the version that it last ran.

    state.json       the format, a checksum, and what the host's files said when it was last started
    current          the bundle that the devices load
    staged-DEVICE    the bundle of an update that is under way

The host's files are used, unless they hold a version that an update has replaced. For addresses and keys the
later change counts: an entry that was edited on the host since its last start wins over the stored one.
So a key that an update has withdrawn stays out, whichever version the files hold.
"""

import fcntl
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from iec61499.errors import ModelError, Place, Problem
from sifbs.curve import is_key
from tercet.bundle import CURRENT, STAGED, Bundle, read_bundle
from tercet.disk import write_atomically
from tercet.keys import Role

FORMAT_VERSION = 1
FRESH = "start with --fresh to forget the stored system and run the files"

_RECORD = "state.json"
_Entry = TypeVar("_Entry", bound=tuple[Any, ...])


def default_folder(path: Path, devices: Sequence[str]) -> Path:
    """A folder of the user's own for these devices of this system file."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    key = hashlib.sha256(repr((str(path), sorted(set(devices)))).encode()).hexdigest()[:12]
    return Path(os.environ.get("TERCET_STATE_DIR") or Path(home, "tercet"), key)


class StateFolder:
    """Locked until it is closed. Its methods raise ModelError."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        remedy = "name a folder of your own with --state"
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise self._error(f"cannot keep state here: {error.strerror}; {remedy}") from None
        try:
            status = os.fstat(self._lock)
            # What is stored here is run.
            if status.st_uid != os.getuid() or status.st_mode & 0o022:
                raise self._error(f"cannot keep state here: other users can write to it; {remedy}")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                message = (
                    "a launcher with this state folder is running already; stop that first, or use another"
                )
                raise self._error(message) from None
        except ModelError:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._lock)

    def choose(self, given: Bundle) -> Bundle:
        """What to run, when the host's files hold `given`."""
        try:
            if self._is_new(given):
                return given
            last = json.loads((self.path / _RECORD).read_bytes())
            if last["format"] != FORMAT_VERSION:
                raise self._error(f"the state has format {last['format']}; upgrade Tercet, or {FRESH}")
            stored = read_bundle((self.path / CURRENT).read_bytes())
            if last.pop("check") != _checksum(last) or not all(
                is_key(key) for _, key in stored.keyring.values()
            ):
                raise ValueError
            addresses = _merge(stored.addresses, last["addresses"], given.addresses)
            keyring = _merge(stored.keyring, last["keyring"], given.keyring) if given.keyring else {}
            # A new release may compile the same files to another version, which must not undo the updates.
            is_unedited = last["files"] == _digest(given)
            is_replaced = given.fingerprint in stored.history or (stored.history and is_unedited)
            is_retimed = is_unedited and stored.timing != given.timing
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise self._error(f"the stored state is damaged; {FRESH}") from None
        except ModelError as error:
            raise error if error.problems[0].place.path else self._error(f"{error}; or {FRESH}") from None
        is_same = stored.fingerprint == given.fingerprint
        if is_retimed if is_same else is_replaced:
            return replace(stored, addresses=addresses, keyring=keyring)
        if is_same:
            return replace(given, addresses=addresses, keyring=keyring, history=stored.history)
        # Files of another version bring back a device that an update took away, but no operator or viewer.
        devices = {name: each for name, each in given.keyring.items() if each.role == Role.DEVICE}
        return replace(
            given, keyring=devices | {name: keyring[name] for name in keyring if name in given.keyring}
        )

    def store(self, given: Bundle, chosen: Bundle, fresh: bool) -> None:
        record = {
            "format": FORMAT_VERSION,
            "files": _digest(given),
            "addresses": given.addresses,
            "keyring": given.keyring,
        }
        text = json.dumps({**record, "check": _checksum(record)})
        try:
            if fresh or not self._holds(chosen.fingerprint):
                for path in self.path.glob(f"{STAGED}*"):
                    path.unlink()
            write_atomically(self.path / CURRENT, chosen.pack(), durable=True)
            write_atomically(self.path / _RECORD, text.encode(), durable=True)
        except OSError as error:
            raise self._error(f"cannot keep state here: {error.strerror}") from None

    def _is_new(self, given: Bundle) -> bool:
        """Whether nothing is stored, or only what a first start left when it was cut short."""
        if (self.path / _RECORD).exists():
            return False
        if not (self.path / CURRENT).exists():
            return True
        stored = read_bundle((self.path / CURRENT).read_bytes())
        return (stored.fingerprint, stored.keyring) == (given.fingerprint, given.keyring)

    def _holds(self, fingerprint: bytes) -> bool:
        current = self.path / CURRENT
        return (self.path / _RECORD).exists() and read_bundle(current.read_bytes()).fingerprint == fingerprint

    def _error(self, message: str) -> ModelError:
        return ModelError(Problem(message, Place(str(self.path))))


def _digest(bundle: Bundle) -> str:
    return hashlib.sha256(repr((bundle.table, sorted(bundle.files.values()))).encode()).hexdigest()


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]


def _merge(
    stored: Mapping[str, _Entry], last: Mapping[str, Any], now: Mapping[str, _Entry]
) -> dict[str, _Entry]:
    """The stored entries, with the changes from `last` to `now`."""
    kept = {name: entry for name, entry in stored.items() if name in now or name not in last}
    return kept | {name: entry for name, entry in now.items() if list(entry) != last.get(name)}
