"""The systems that run on this host: a private folder for each, by which commands find it.

A launcher holds a lock on its folder for as long as it lives, so a folder left by one that was killed is
known to be stale. The folder holds `run.json` and the launcher's socket, and the bundles of a launcher that
has no state folder.
"""

import fcntl
import json
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from iec61499.errors import ModelError, Place, Problem
from tercet.disk import write_atomically

FORMAT_VERSION = 1

_RECORD = "run.json"


@dataclass
class DeviceRecord:
    address: str
    pid: int | None = None
    booting: bool = True
    restarts: int = 0
    quarantined: bool = False


@dataclass
class RunRecord:
    folder: str
    name: str
    paths: list[str]
    """The system files that stand for this run: the first, and those of its updates."""
    pid: int
    token: str
    """A device without keys takes an update only from someone who can read this."""
    groups: dict[str, list[str]]
    addresses: dict[str, str]
    """Of every device of the system, on any host."""
    devices: dict[str, DeviceRecord] = field(default_factory=dict)
    """Those of this launcher."""
    servers: dict[str, DeviceRecord] = field(default_factory=dict)
    """Its Modbus voter and plant."""
    modbus: dict[str, Any] = field(default_factory=dict)
    """Their "addresses", on any host, and the "group" that writes to the voter."""
    keys: str = ""
    """The folder of the system's keys, if it has any."""
    is_whole: bool = True
    """Whether this launcher runs every device, and so also those that an update adds."""

    def save(self) -> None:
        write_atomically(
            Path(self.folder, _RECORD), json.dumps({"format": FORMAT_VERSION, **asdict(self)}).encode()
        )


def runtime_folder() -> Path:
    chosen = os.environ.get("TERCET_RUNTIME_DIR")
    folder = Path(chosen) if chosen else Path(tempfile.gettempdir(), f"tercet-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except OSError as error:
        cause = error.strerror
    else:
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
        cause = "other users can write to it"
    message = f"cannot keep running systems here: {cause}; set TERCET_RUNTIME_DIR to a folder of your own"
    raise ModelError(Problem(message, Place(str(folder))))


def socket_path(record: RunRecord, folder_fd: int) -> str:
    """Where a launcher listens. A socket's path must be short, so on Linux it goes by the open folder."""
    return f"/proc/self/fd/{folder_fd}/launcher" if sys.platform == "linux" else f"{record.folder}/launcher"


def list_runs() -> list[RunRecord]:
    with _locked(runtime_folder()):
        return _live_runs()


def register(record: RunRecord, devices: Sequence[str], shares: bool) -> int:
    """Give a run its folder, and return the lock to hold. With `shares`, other launchers may run other
    devices.
    """
    with _locked(runtime_folder()):
        for other in _live_runs():
            if set(other.paths) & set(record.paths) and (not shares or other.devices.keys() & devices):
                message = (
                    f"this system is running already, as process {other.pid}; stop that first, or run a copy"
                )
                raise ModelError(Problem(message, Place(record.paths[0])))
        record.folder = tempfile.mkdtemp(prefix="run-", dir=runtime_folder())
        lock = os.open(record.folder, os.O_RDONLY)
        fcntl.flock(lock, fcntl.LOCK_EX)
        record.save()
        return lock


def unregister(record: RunRecord, lock: int) -> None:
    shutil.rmtree(record.folder, ignore_errors=True)
    os.close(lock)


def _live_runs() -> list[RunRecord]:
    runs: list[RunRecord] = []
    for folder in sorted(runtime_folder().glob("run-*")):
        try:
            with _locked(folder, fcntl.LOCK_NB):
                shutil.rmtree(folder, ignore_errors=True)
        except BlockingIOError:
            runs += _read_record(folder)
        except OSError:
            continue
    return runs


def _read_record(folder: Path) -> Iterator[RunRecord]:
    try:
        fields = json.loads((folder / _RECORD).read_bytes())
    except OSError:
        return  # It is ending.
    if fields.pop("format") == FORMAT_VERSION:
        devices = {name: DeviceRecord(**device) for name, device in fields.pop("devices").items()}
        servers = {name: DeviceRecord(**server) for name, server in fields.pop("servers", {}).items()}
        yield RunRecord(**fields, devices=devices, servers=servers)


@contextmanager
def _locked(folder: Path, flags: int = 0) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | flags)
        yield
    finally:
        os.close(descriptor)
