"""How a Modbus voter is set up."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from iec61499.datatypes import Elementary
from sifbs.modbus.addressing import Cells, Range
from voters.strategies import Voter

VOTED_UNIT = 100
REPLICAS_MAX = 32


@dataclass(frozen=True)
class Settings:
    replicas: int
    voter: str | type[Voter] = "majority"
    tolerance: float = 0.0
    """How far apart the copies of a declared value may lie and still agree."""
    expiry_ns: int = 5 * 10**9
    """How long a vote counts after its replica's last write."""
    writes_expire: bool = False
    """Whether each write has to be repeated. Otherwise any write keeps the replica's whole image alive."""
    grace_ns: int = 500 * 10**6
    """How far replicas may be out of step."""
    hold: bool = False
    """Whether outputs without a quorum keep their values, and do not go to the safe state."""
    safe: Mapping[Range, Cells] = field(default_factory=dict)
    """The safe state of every other output is 0."""
    values: Mapping[Range, Elementary] = field(default_factory=dict)
    """Each of these is voted by itself, as a value of its type."""
    low_word_first: bool = False
    coils: int = 10_000
    registers: int = 10_000
    sources: Mapping[int, str] = field(default_factory=dict)
    """The IP address from which each of these units must be written."""
