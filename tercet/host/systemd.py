"""Tells systemd that the launcher is ready, alive or stopping, as sd_notify(3) describes."""

import os
import socket
from contextlib import suppress

VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
"""They are meant for the launcher alone, and are not passed on to its devices."""


def notify(*assignments: str) -> None:
    """Does nothing without a service manager, and never waits for one."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            address = f"\0{path[1:]}" if path.startswith("@") else path
            link.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)


def watchdog_s() -> float | None:
    """The time within which systemd expects each sign of life, if it watches this process."""
    limit_us, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID", str(os.getpid()))
    if limit_us.isdecimal() and int(limit_us) and pid == str(os.getpid()):
        return int(limit_us) / 1e6
    return None
