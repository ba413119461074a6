"""What a plan does with the state of each old block. Whatever it loses is named here."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from iec61499.network import INNER, Instance
from reconfiguration.carry import ECC, Carry, has_timers
from reconfiguration.names import state_names
from reconfiguration.plan import Plan
from reconfiguration.transfer import Transfer

TIMERS = "$timers"


@dataclass(frozen=True, slots=True)
class Fate:
    """Each part of an old block's state is in exactly one of the four lists from `kept` to `dropped`."""

    block: str
    to: tuple[str, ...]
    kept: tuple[str, ...]
    transformed: tuple[str, ...]
    """Read by a transfer's table, or overwritten by a new parameter."""
    given_to_function: tuple[str, ...]
    """Lost, unless a transfer's function uses it."""
    dropped: tuple[str, ...]
    waits_in: tuple[str, ...]
    """The ECC states in which the update waits, because the new version lacks them."""


def fates(plan: Plan) -> list[Fate]:
    """The fate of each old block that the plan deletes, reads or writes. All others keep their state."""
    readers: dict[str, list[Transfer]] = defaultdict(list)
    for transfer in plan.transfers:
        for name in transfer.sources:
            readers[name].append(transfer)
    written = {name for transfer in plan.transfers for name in transfer.carries}
    untouched = set(plan.in_place) - written
    return [
        _fate(block, readers[name], name in untouched)
        for name, block in plan.old.blocks.items()
        if name not in untouched or readers[name]
    ]


def _fate(block: Instance, transfers: Sequence[Transfer], untouched: bool) -> Fate:
    parts = [name for name in state_names(block.type) if not name.startswith(INNER)]
    parts += [ECC] * bool(block.type.states) + [TIMERS] * has_timers(block.type)
    kept = set(parts) if untouched else set()
    transformed: set[str] = set()
    waits_in: list[str] = []
    for transfer in transfers:
        rules = [rule for rule in transfer.state_rules if rule.when.block == block.name]
        readings = [rule.when for rule in rules]
        readings += [reading for formula in transfer.formulas for reading in formula.expression.readings]
        transformed |= {ECC if r.is_state else r.name for r in readings if r.block == block.name}
        for name, carry in transfer.carries.items():
            if carry.origin and carry.origin.name == block.name:
                kept |= _carried(carry, transfer)
                folded = {pin.casefold() for pin in carry.resets}
                transformed |= {part for part in parts if part.casefold() in folded}
                mapped = {rule.when.name for rule in rules if rule.target == name}
                waits_in += [state for state in carry.unmatched_states if state not in mapped]
                if carry.unmatched_states:
                    transformed.add(ECC)
    lost = [part for part in parts if part not in kept and part not in transformed]
    has_function = any(transfer.function for transfer in transfers)
    to = [block.name] * untouched + [name for transfer in transfers for name in transfer.carries]
    return Fate(
        block.name,
        tuple(dict.fromkeys(to)),
        tuple(part for part in parts if part in kept),
        tuple(part for part in parts if part in transformed and part not in kept),
        tuple(part for part in lost if has_function and part != TIMERS),
        tuple(part for part in lost if not has_function or part == TIMERS),
        tuple(waits_in),
    )


def _carried(carry: Carry, transfer: Transfer) -> set[str]:
    """The parts of the origin's state that reach the target by name, with no table entry over them."""
    name = carry.target.name
    overwritten = {formula.variable for formula in transfer.formulas if formula.target == name}
    parts = {copy.source for variable, copy in carry.copies.items() if variable not in overwritten}
    same_states = carry.states and all(old.casefold() == new.casefold() for old, new in carry.states.items())
    if same_states and not carry.unmatched_states and all(r.target != name for r in transfer.state_rules):
        parts.add(ECC)
    if carry.keeps_timers:
        parts.add(TIMERS)
    return parts
