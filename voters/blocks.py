"""Voters as blocks, for redundant sensors.

REQ votes on all inputs at once. Sensors that each send their own event use EI1 to EIn instead:

- The first event opens a round. The vote comes when every sensor has reported, or WINDOW later.
- A reading counts until it is TIMEOUT old. Then its sensor is missing, and no round waits for it.

Because a vote takes the latest reading of every live sensor, one that is early, late or babbling may cause an
extra vote, but never one that the others are left out of.
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import new_class
from typing import Any, ClassVar

from iec61499.block import Block, Input, Output, OutputEvent, Var, input_event
from iec61499.datatypes import ANY, ANY_INT, BOOL, LREAL, TIME, ArrayType, DataType
from iec61499.values import common_type, converter
from voters.strategies import MISSING, Voter, find_voter

INPUTS_MAX = 64

_STATUS = ("QUORUM", "OK", "DISAGREED", "MISSING")
_SETTINGS = ("TOLERANCE", "WINDOW", "TIMEOUT")
_ROUND = "round"


class VoterBlock(Block):
    """The base of voter blocks: `class Hottest3(VoterBlock, voter=Hottest, inputs=3): ...`."""

    TOLERANCE: float = Input(LREAL)
    WINDOW: int = Input(TIME, 50_000_000)
    TIMEOUT: int = Input(TIME, 3_000_000_000)
    OUT: Any = Output(ANY)
    QUORUM: bool = Output(BOOL)
    OK: bool = Output(BOOL)
    voted: bool = Var(BOOL)

    CNF = OutputEvent("OUT", *_STATUS)
    NO_QUORUM = OutputEvent(*_STATUS)
    CHANGED = OutputEvent(*_STATUS)

    voter: ClassVar[str | type[Voter]]
    inputs: ClassVar[int]
    _converters: ClassVar[list[Callable[[Any], Any] | None]]
    _strategy: tuple[float, Voter] | None = None

    def __init_subclass__(
        cls, generated: bool = False, voter: str | type[Voter] | None = None, inputs: int = 3
    ) -> None:
        super().__init_subclass__(generated)
        if voter is None:
            if not hasattr(cls, "voter"):
                raise TypeError(f"name its voter: class {cls.__name__}(VoterBlock, voter=MyVoter, inputs=3)")
            return
        if type(inputs) is not int or not 1 <= inputs <= INPUTS_MAX:
            raise ValueError(f"a voter block has 1 to {INPUTS_MAX} inputs, not {inputs!r}")
        find_voter(voter).quorum(inputs)
        cls.voter, cls.inputs = voter, inputs
        for name, declared in _declarations(inputs).items():
            setattr(cls, name, declared)

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        types = [inputs[f"IN{k}"] for k in range(1, cls.inputs + 1)]
        common = common_type(types)
        if common is None:
            raise TypeError(f"its inputs are {', '.join(map(str, types))}; convert them to one type")
        return {"OUT": common}

    @classmethod
    def prepare(cls) -> None:
        pins, result = cls.interface.input, cls.interface.output["OUT"].type
        cls._converters = [converter(pins[f"IN{k}"].type, result) for k in range(1, cls.inputs + 1)]

    @input_event(*_SETTINGS, emits=[])
    def INIT(self) -> None:
        """Forget every reading, and expect the sensors within TIMEOUT."""
        self.cancel_timer(_ROUND)
        self["fresh"] = self["reported"] = (False,) * self.inputs
        self.voted = False
        for index in range(self.inputs):
            self._expect(index)

    def _request(self) -> None:
        for index in range(self.inputs):
            self.cancel_timer(str(index))
        self["fresh"] = (True,) * self.inputs
        self._close_round()

    def _receive(self, index: int) -> None:
        self._mark("fresh", index, True)
        self._mark("reported", index, True)
        self._expect(index)
        if self.WINDOW <= 0 or self._complete():
            self._close_round()
        elif not self.timer_pending(_ROUND):
            self.set_timer(self.WINDOW, _ROUND)

    def on_timer(self, name: str) -> None:
        if name != _ROUND:
            self._mark("fresh", int(name), False)
            if not self.timer_pending(_ROUND):
                self._vote(on_news=False)
            elif self._complete():
                self._close_round()
        else:
            self._close_round()

    def _expect(self, index: int) -> None:
        if self.TIMEOUT > 0:
            self.set_timer(self.TIMEOUT, str(index))
        else:
            self.cancel_timer(str(index))

    def _mark(self, flags: str, index: int, value: bool) -> None:
        self[flags] = (*self[flags][:index], value, *self[flags][index + 1 :])

    def _complete(self) -> bool:
        """Without a quorum nobody is given up: the sensors may be just starting."""
        running = self.voted and self.QUORUM
        return all(
            reported or (running and not fresh)
            for reported, fresh in zip(self["reported"], self["fresh"], strict=True)
        )

    def _close_round(self) -> None:
        self.cancel_timer(_ROUND)
        self["reported"] = (False,) * self.inputs
        self._vote(on_news=True)

    def _vote(self, on_news: bool) -> None:
        """A reading that only ran out gives no new result: it can change the status, or end the quorum."""
        verdict = self._voter().vote([self._reading(index) for index in range(self.inputs)])
        status = (
            verdict.quorum,
            verdict.quorum and not verdict.disagreed and not verdict.missing,
            tuple(index in verdict.disagreed for index in range(self.inputs)),
            tuple(index in verdict.missing for index in range(self.inputs)),
        )
        changed = not self.voted or status != tuple(self[pin] for pin in _STATUS)
        lost = not verdict.quorum and (on_news or self.QUORUM or not self.voted)
        self.voted = True
        if verdict.quorum and (on_news or not self.QUORUM):
            self.emit("CNF", (verdict.value, *status))
        elif lost:
            self.emit("NO_QUORUM", status)
        if changed:
            self.emit("CHANGED", status)

    def _reading(self, index: int) -> Any:
        if not (self["fresh"][index] and self[f"VALID{index + 1}"]):
            return MISSING
        value, convert = self[f"IN{index + 1}"], self._converters[index]
        return convert(value) if convert else value

    def _voter(self) -> Voter:
        tolerance = self.TOLERANCE
        if not 0 <= tolerance < math.inf:
            self.report(f"TOLERANCE is {tolerance}, but must be finite and not negative; 0 is used")
            tolerance = 0.0
        if self._strategy is None or self._strategy[0] != tolerance:
            measured = int if ANY_INT.accepts(self.interface.output["OUT"].type) else float
            self._strategy = tolerance, find_voter(self.voter, tolerance, measured)
        return self._strategy[1]


def _declarations(n: int) -> dict[str, object]:
    """The pins and events that depend on the number of inputs."""

    def receiver(k: int) -> object:
        return input_event(f"IN{k}", f"VALID{k}", *_SETTINGS)(lambda self: self._receive(k - 1))

    numbers = range(1, n + 1)
    flags = ArrayType(BOOL, 1, n)
    data = {f"IN{k}": Input(ANY) for k in numbers} | {f"VALID{k}": Input(BOOL, True) for k in numbers}
    return {
        **data,
        "DISAGREED": Output(flags),
        "MISSING": Output(flags),
        "fresh": Var(flags),
        "reported": Var(flags),
        "REQ": input_event(*data, "TOLERANCE")(lambda self: self._request()),
        **{f"EI{k}": receiver(k) for k in numbers},
    }


_FAMILIES = {"MAJORITY": "majority", "MEDIAN": "median", "AVERAGE": "average", "ONE_OF": "one_of_n"}


@lru_cache(maxsize=1024)
def find_voter_block(name: str) -> type[VoterBlock] | None:
    """The provider of VOTE_MAJORITY_n, VOTE_MEDIAN_n, VOTE_AVERAGE_n and VOTE_ONE_OF_n."""
    match = re.fullmatch(r"VOTE_(\w+)_([1-9][0-9]?)", name.upper())
    if match is None or match[1] not in _FAMILIES or int(match[2]) > INPUTS_MAX:
        return None
    return new_class(match[0], (VoterBlock,), {"voter": _FAMILIES[match[1]], "inputs": int(match[2])})
