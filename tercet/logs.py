"""Lines on standard error, for a person who watches a system run."""

import sys
import time
from contextlib import suppress
from typing import TextIO


def log(time_ns: int, text: str, file: TextIO | None = None) -> None:
    clock = time.strftime("%H:%M:%S", time.localtime(time_ns // 10**9))
    with suppress(OSError, ValueError):
        print(f"{clock}.{time_ns // 10**6 % 1000:03} {text}\n", end="", file=file or sys.stderr, flush=True)
