"""Lines on standard error, for a person who watches a system run or for a program that collects them."""

import json
import os
import re
import sys
import time
from contextlib import suppress
from typing import TextIO

FORMAT_VARIABLE = "TERCET_LOG_FORMAT"
"""An environment variable, so that the devices log as their launcher does."""
FORMAT_VERSION = 1

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def is_json() -> bool:
    return os.environ.get(FORMAT_VARIABLE) == "json"


def printable(text: str) -> str:
    """One line, in which nothing can pass for another line or steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def log(time_ns: int, text: str, file: TextIO | None = None, **fields: str) -> None:
    """`fields` are for programs: the kind, device and group, and a message without those."""
    seconds, milliseconds = time_ns // 10**9, time_ns // 10**6 % 1000
    if is_json():
        stamp = f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(seconds))}.{milliseconds:03}Z"
        entry = {"format": FORMAT_VERSION, "time": stamp, "time_ns": time_ns, "device": "", "group": ""}
        line = json.dumps({**entry, "kind": "launcher", "message": text, **fields})
    else:
        line = f"{time.strftime('%H:%M:%S', time.localtime(seconds))}.{milliseconds:03} {printable(text)}"
    with suppress(OSError, ValueError):
        print(f"{line}\n", end="", file=file or sys.stderr, flush=True)
