"""Files of msgpack entries that one process appends to and others follow.

An entry is with the kernel when `append` returns, so it survives SIGKILL; one that was cut short is never
read. A process that is frozen or started later misses nothing. The format's version ends the file's name.
"""

import os
from pathlib import Path
from typing import Any, get_args

import msgpack

from tercet.simulation.records import Input, Ran, Record

ORDERS = "orders.1"
"""What the devices are to do: `[BEGIN, number, settings, devices]`, `[END, number]` or `[FLIP, pid]`."""
BEGIN, END, FLIP = "begin", "end", "flip"
HISTORY_SUFFIX = ".history.1"
"""Each process has a file of its records, whose name begins with its pid."""
CORRUPTED = "corrupted"
"""The state that a flipped replica gives, until it has been repaired or has had the time for that."""

_KINDS = {kind.__name__: kind for kind in get_args(Record)}


class Writer:
    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)

    def append(self, *entry: object) -> None:
        packed = msgpack.packb(entry, unicode_errors="replace")
        while packed:
            packed = packed[os.write(self._descriptor, packed) :]

    def record(self, record: Record) -> None:
        self.append(type(record).__name__, *record)

    def close(self) -> None:
        os.close(self._descriptor)


class Reader:
    def __init__(self, path: Path) -> None:
        self.size = 0
        self._descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o600)
        self._unpacker = msgpack.Unpacker(use_list=False, max_buffer_size=0)

    def entries(self) -> list[tuple[Any, ...]]:
        """Those that have been completed since the last call."""
        entries: list[tuple[Any, ...]] = []
        while data := os.read(self._descriptor, 2**16):
            self.size += len(data)
            self._unpacker.feed(data)
            entries += self._unpacker
        return entries

    def records(self) -> list[Record]:
        records = [_KINDS[name](*fields) for name, *fields in self.entries()]
        return [each._replace(input=Input(*each.input)) if type(each) is Ran else each for each in records]

    def close(self) -> None:
        os.close(self._descriptor)
