"""Shows on standard error how far a run is."""

import shutil
import sys
from contextlib import suppress
from typing import NamedTuple, Self

CHECKING = "checking"
"""What a run says it is doing before it falls silent for a while."""


class Progress(NamedTuple):
    elapsed_ns: int
    faults: int
    events: int
    doing: str


class ProgressLine:
    """On a terminal it is redrawn; elsewhere there is a new one now and then."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._period_ns = 200_000_000 if self._is_terminal else 10 * 10**9
        self._due_ns = 0

    def show(self, progress: Progress, total_ns: int) -> None:
        if progress.elapsed_ns < self._due_ns and progress.doing != CHECKING:
            return
        self._due_ns = progress.elapsed_ns + self._period_ns
        total = f" of {total_ns / 1e9:g}" if progress.elapsed_ns < total_ns else ""
        text = (
            f"{progress.elapsed_ns / 1e9:.0f}{total} s, {progress.faults} faults, {progress.events:,} outputs"
        )
        if self._is_terminal:
            self._write(f"\r{text}: {progress.doing}"[: shutil.get_terminal_size().columns] + "\x1b[K")
        else:
            self._write(f"{text}: {progress.doing}\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_terminal:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)
