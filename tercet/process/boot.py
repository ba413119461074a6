"""What passes between a launcher and a device's process."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

READY = b"r"
"""The device has loaded the system, and waits for the time at which to start."""
ACTIVE = b"a"
"""All its replicas have become active."""
ALIVE = b"l"
"""Its answer to each line that follows the start time."""

IN_DEVICE = "TERCET_DEVICE"
"""The environment variable that holds the device's name."""


class Exit(IntEnum):
    STOPPED = 0
    FAILED = 1
    RETIRED = 10
    """The system no longer has this device."""
    SYSTEM_ENDS = 11
    PLANT_FAILED = 12
    """The model of the plant has come to harm."""
    RELOAD = 13
    """It has stored another version, and is to be started again with that."""


@dataclass
class Boot:
    """The first line that a device reads from its launcher, as JSON. The second is the start time, and each
    further one is a `Reference` for its clock.
    """

    device: str
    folder: str
    listener_fd: int
    system_id: str
    token: str
    secret_key: str = field(repr=False)
    reference: list[Any]
    slew: list[int]
    restarts: int
    spare: bool
    """It has no group yet, and waits for an update that gives it one."""
    on_trial: bool
    """It is a spare that was started for one update, and ends if that fails."""
    import_path: list[str]
    inject_faults: bool = False
    """It takes requests to corrupt its replicas."""
    chaos: bool = False
    """It records its history, and damages its links as it is ordered to."""
    modbus: dict[str, str] = field(default_factory=dict)
    """The addresses of the Modbus voter and the plant."""
