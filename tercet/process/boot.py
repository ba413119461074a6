"""What passes between a launcher and a device's process."""

from dataclasses import dataclass, field
from enum import IntEnum

READY = b"r"
"""The device has loaded the system, and waits for the time at which to start."""
ACTIVE = b"a"
"""All its replicas have become active."""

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


@dataclass
class Boot:
    """The first line that a device reads from its launcher, as JSON. The second is the start time."""

    device: str
    folder: str
    listener_fd: int
    address: str
    system_id: str
    token: str
    clock_offset_ns: int
    restarted: bool
    spare: bool
    """It has no group yet, and waits for an update that gives it one."""
    import_path: list[str]
    inject_faults: bool = False
    """It takes requests to corrupt its replicas."""
    modbus: dict[str, str] = field(default_factory=dict)
    """The addresses of the Modbus voter and the plant."""
