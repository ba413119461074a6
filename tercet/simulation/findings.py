"""What the checker makes of a history."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Invariant(StrEnum):
    AGREEMENT = "Agreement"
    TRANSPARENCY = "Transparency"
    EXACTLY_ONCE = "Exactly once"
    HONEST_FAILURE = "Honest failure"
    RECOVERY = "Recovery"
    ONE_VERSION = "One version"
    BOUNDED = "Bounded"
    PLANT = "Plant"
    """The model of the plant came to no harm."""


class Violation(NamedTuple):
    invariant: Invariant
    at_ns: int
    message: str
    may_pass: bool = False
    """Whether it might be gone if the run went on."""

    def __str__(self) -> str:
        return f"{self.invariant}: {self.message}"


class Delivery(NamedTuple):
    """When an event was due at a group, and when the first replica ran it."""

    sender: str
    receiver: str
    due_ns: int
    ran_ns: int


@dataclass
class Findings:
    violations: list[Violation] = field(default_factory=list)
    chains: int = 0
    """Chains of replicas that were compared with the fault-free copy's."""
    outputs: int = 0
    """Voted outputs that were compared, once for each receiving replica."""
    wrong: int = 0
    repeated: int = 0
    lost: int = 0
    """Outputs that were lost without a report, or within the bounds."""
    excused: int = 0
    """Outputs that were lost past the bounds, with a report."""
    deliveries: list[Delivery] = field(default_factory=list)

    def add(self, invariant: Invariant, at_ns: int, message: str, may_pass: bool = False) -> None:
        self.violations.append(Violation(invariant, at_ns, message, may_pass))


def seconds(time_ns: int) -> str:
    return f"{time_ns / 1e9:.6f}s"
