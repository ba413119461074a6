"""What happened in a run, as plain data: the checker's only input.

`at_ns` is the time at which a thing happened, on a clock common to the run. `time_ns` is logical time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tercet.deployment import Deployment

Outputs = tuple[tuple[str, bytes], ...]
"""What a chain sent, each with the receiving group. A printed line has "" for that."""

COLD, RESTORED, UPDATED = "cold", "restored", "updated"
TIMER, OUTSIDE = ":timer", ":outside"


class Began(NamedTuple):
    """A replica has got a state: COLD, RESTORED from its peers, or UPDATED."""

    at_ns: int
    device: str
    group: str
    how: str
    version: bytes
    incarnation: int
    time_ns: int
    mark: int
    """The replica's own digest of its inputs. It only helps to find where a restored state comes from."""
    state: int
    outputs: Outputs


class Input(NamedTuple):
    """What began a chain. The sender is a group, TIMER or OUTSIDE."""

    time_ns: int
    sender: str
    incarnation: int = 0
    counter: int = 0
    body: bytes = b""


class Ran(NamedTuple):
    at_ns: int
    device: str
    group: str
    input: Input
    opened_ns: int
    """When the input's channel was last opened."""
    era: bytes
    mark: int
    state: int
    """A digest of the state after the chain, or 0 if none was taken."""
    outputs: Outputs


class Rested(NamedTuple):
    """A replica stands still with this state, ready for the update that is attempted at `time_ns`."""

    at_ns: int
    device: str
    group: str
    time_ns: int
    snapshot: bytes


class Stopped(NamedTuple):
    """A replica has dropped its state."""

    at_ns: int
    device: str
    group: str


class Reported(NamedTuple):
    at_ns: int
    device: str
    group: str
    kind: str
    message: str


class Injected(NamedTuple):
    """A fault begins or ends. A link fault names the devices at both ends; a flip may name its group."""

    at_ns: int
    kind: str
    devices: tuple[str, ...]
    begins: bool
    text: str = ""
    group: str = ""


class Overfull(NamedTuple):
    """A queue, log or table has passed its limit."""

    at_ns: int
    device: str
    group: str
    what: str
    size: int
    limit: int


class Stands(NamedTuple):
    """How a replica is doing at the end of the run."""

    at_ns: int
    device: str
    group: str
    version: bytes
    state: str
    horizon_ns: int
    troubles: tuple[str, ...]
    """Inputs that are closed, and senders that it does not hear."""


Record = Began | Ran | Rested | Stopped | Reported | Injected | Overfull | Stands


@dataclass(frozen=True)
class History:
    versions: Sequence[Deployment]
    """The system that was started, then each that it may have been updated to."""
    records: Sequence[Record]
    """In the order in which they happened."""
    start_ns: int = 0
