"""The checked behaviour of a basic block, a simple block or a function: a chart of typed routines.

Nothing here knows how a block is stored, so one chart can be emitted for a type or for one instance.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from iec61499 import model
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.network import Event, Interface

if TYPE_CHECKING:
    from iec61499.st import BlockScope, Routine

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Transition:
    destination: int
    event: str | None = None
    guard: Routine | None = None


@dataclass(slots=True)
class State:
    """`size` is the length of the actions' source, a guide to what is worth copying into a handler."""

    name: str
    actions: list[Routine | Event] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    size: int = 0

    def choices(self, event: str | None) -> list[Transition]:
        """The transitions to try in order, on an input event or else in a later round."""
        found = []
        for transition in self.transitions:
            if transition.event in (None, event):
                found.append(transition)
                if transition.guard is None:
                    break
        return found

    @property
    def transient(self) -> bool:
        return any(transition.guard is None for transition in self.choices(None))


@dataclass(frozen=True, slots=True)
class Chart:
    """With an ECC, the block rests in one of `states`. Without, `entry` names each input event's state."""

    states: Sequence[State]
    entry: Mapping[str, int] | None = None

    @property
    def resting(self) -> list[int]:
        return [index for index, state in enumerate(self.states) if index == 0 or not state.transient]

    def reach(self, starts: Iterable[int]) -> list[int]:
        """The states that may follow these with no further event, themselves included."""
        found = dict.fromkeys(starts)
        pending = list(found)
        while pending:
            for transition in self.states[pending.pop()].choices(None):
                if transition.destination not in found:
                    found[transition.destination] = None
                    pending.append(transition.destination)
        return sorted(found)

    def describe(self) -> object:
        """The behaviour, as a part of a fingerprint. Comments, layout and places do not count."""
        return self.entry, [
            (
                state.name,
                [action.name if isinstance(action, Event) else action.digest for action in state.actions],
                [(t.destination, t.event, t.guard and t.guard.digest) for t in state.transitions],
            )
            for state in self.states
        ]

    def causes(self, event: str) -> frozenset[str]:
        if self.entry is None:
            starts = [t.destination for index in self.resting for t in self.states[index].choices(event)]
        else:
            starts = [self.entry[event]] if event in self.entry else []
        actions = (action for index in self.reach(starts) for action in self.states[index].actions)
        return frozenset(action.name for action in actions if isinstance(action, Event))


class ChartReader:
    """Checks a declaration's algorithms, guards and names, and gathers every problem."""

    def __init__(self, decl: model.AlgorithmicDecl, interface: Interface, scope: BlockScope) -> None:
        self._decl = decl
        self._interface = interface
        self._scope = scope
        self._problems: list[Problem] = []
        self._inputs = {event.name.upper(): event for event in interface.event_inputs}
        self._outputs = {event.name.upper(): event for event in interface.event_outputs}

    def read(self) -> Chart:
        decl = self._decl
        states = self._states()
        numbers = {state.name.upper(): number for number, state in enumerate(states)}
        exact = {state.name: number for number, state in enumerate(states)}
        if isinstance(decl, model.BasicDecl):
            for declared in decl.transitions:
                ends = [
                    exact[name]
                    if name in exact
                    else self._find("state", numbers, name, declared.place, exact)
                    for name in (declared.source, declared.destination)
                ]
                event, guard = self._condition(declared)
                if ends[0] is not None and ends[1] is not None:
                    states[ends[0]].transitions.append(Transition(ends[1], event, guard))
            chart = Chart(states or [State("START")])
        else:
            chart = Chart(states, {e.name: numbers[key] for key, e in self._inputs.items() if key in numbers})
        try:
            self._scope.check_methods()
        except ModelError as error:
            self._problems += error.problems
        if self._problems:
            raise ModelError(*self._problems)
        return chart

    def _states(self) -> list[State]:
        codes = {code.name.upper(): code for code in self._decl.algorithms}
        routines = {}
        for code in self._decl.algorithms:
            if codes[code.name.upper()] is not code:
                self._report(f"algorithm {code.name} is declared twice; rename one", code.place)
            try:
                routines[code.name.upper()] = self._scope.algorithm(code)
            except ModelError as error:
                self._problems += error.problems
        states: dict[str, State] = {}
        for declared in self._decl.states:
            if declared.name in states:
                self._report(f"state {declared.name} is declared twice; rename one", declared.place)
            state = states[declared.name] = State(declared.name)
            for action in declared.actions:
                if action.algorithm:
                    names = [code.name for code in codes.values()]
                    found = self._find("algorithm", codes, action.algorithm, action.place, names)
                    if found is not None and found.name.upper() in routines:
                        state.actions.append(routines[found.name.upper()])
                        state.size += len(found.text)
                if action.output:
                    known = self._interface.event_output
                    if event := self._find("event output", self._outputs, action.output, action.place, known):
                        state.actions.append(event)
                        state.size += 20 * (1 + len(event.with_))
        return list(states.values())

    def _condition(self, declared: model.TransitionDecl) -> tuple[str | None, Routine | None]:
        """A file cannot always tell an adapter's event from its variable, so the pins decide."""
        event, guard = declared.event, declared.guard
        if event is None and guard is not None and guard.strip().upper() in self._inputs:
            event, guard = guard.strip(), None
        elif event is not None and guard is None and event.upper() not in self._inputs:
            pins = (*self._interface.inputs, *self._interface.outputs)
            if any(pin.name.upper() == event.upper() for pin in pins):
                event, guard = None, event
        if event is not None:
            found = self._find(
                "event input", self._inputs, event, declared.place, self._interface.event_input
            )
            event = found.name if found else event
        try:
            return event, None if guard is None else self._scope.guard(guard, self._place(declared.place))
        except ModelError as error:
            self._problems += error.problems
            return event, None

    def _find(
        self, kind: str, known: Mapping[str, _T], name: str, place: Place, spelt: Iterable[str]
    ) -> _T | None:
        if name.upper() not in known:
            self._report(f"{self._decl.name} has no {kind} {name}{suggest(name, spelt)}", place)
        return known.get(name.upper())

    def _report(self, message: str, place: Place) -> None:
        self._problems.append(Problem(message, self._place(place)))

    def _place(self, place: Place) -> Place:
        return place if place.path else self._decl.place
