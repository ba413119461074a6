"""Checks what the user declared against the two applications, and settles where all state goes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from iec61499.block import ServiceBlock
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.network import BlockType, Instance, Network
from reconfiguration.carry import ECC, Carry, carry_by_name, connected_inputs, has_timers
from reconfiguration.expressions import Expression, Reading, compile_expression
from reconfiguration.names import spelling, state_names, variables_of, within
from reconfiguration.startup import find_starts, is_restart
from reconfiguration.transfer import Formula, StateRule, Transfer
from reconfiguration.update import TransferDecl, Update


class Resolution:
    """The update of a whole application, resolved. Making one raises ModelError with every problem."""

    def __init__(
        self,
        old: Network,
        new: Network,
        update: Update,
        old_groups: Mapping[str, str],
        new_groups: Mapping[str, str],
    ) -> None:
        self._old, self._new, self._update = old, new, update
        self._connected = connected_inputs(old), connected_inputs(new)
        self._problems: list[Problem] = []
        self._dropped_blocks: set[str] = set()
        self._dropped_variables: dict[str, set[str]] = defaultdict(set)
        self.predecessors: dict[str, str] = {}
        """For a new block, the old block whose place it takes."""
        self.transfers: list[Transfer] = []
        self.guards: list[Expression] = []
        self.in_place: set[str] = set()
        """The blocks that live on. All others are deleted or created, or both."""

        self._match_blocks()
        for name in update.drops:
            with self._gathering("drop"):
                self._drop(name)
        declared: set[str] = set()
        for decl in update.transfers:
            with self._gathering("transfer", decl.place):
                self.transfers.append(self._transfer(decl, declared))
        for name, before in self.predecessors.items():
            if before not in self._dropped_blocks:
                self._carry_over(before, name, old_groups.get(before) != new_groups.get(name), declared)
        for text in update.guards:
            with self._gathering("guards"):
                self.guards.append(self._guard(text))

        self.fresh = self._fresh(declared)
        """The blocks that have yet to be started."""
        self.starts = find_starts(new, self.fresh, new_groups)
        for name in update.starts:
            with self._gathering("start"):
                start = _member(name, new.blocks, "event input", lambda type: type.interface.event_input)
                self.starts = list(dict.fromkeys([*self.starts, start]))
        if self._problems:
            raise ModelError(*self._problems)

    @contextmanager
    def _gathering(self, key: str, place: Place | None = None) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            place = place if place and place.path else self._update.place
            self._problems += [Problem(f"update.{key}: {p.message}", place) for p in error.problems]

    def _match_blocks(self) -> None:
        for before, after in sorted(self._update.renames.items(), key=lambda rename: -len(rename[0])):
            with self._gathering("rename"):
                self._rename(before, after)
        renamed = set(self.predecessors.values())
        unclaimed = {name.casefold(): name for name in self._old.blocks if name not in renamed}
        for name in self._new.blocks:
            if name not in self.predecessors and name.casefold() in unclaimed:
                self.predecessors[name] = unclaimed[name.casefold()]

    def _rename(self, before: str, after: str) -> None:
        members, candidates = within(before, self._old.blocks), within(after, self._new.blocks)
        if not members:
            raise _refusal(f"the old application has no block {before}{suggest(before, self._old.blocks)}")
        if not candidates:
            raise _refusal(f"the new application has no block {after}{suggest(after, self._new.blocks)}")
        renamed = set(self.predecessors.values())
        for member in members:
            name = spelling(after + member[len(before) :], candidates)
            if name is None or member in renamed:
                continue
            if name in self.predecessors:
                raise _refusal(
                    f"both {self.predecessors[name]} and {member} become {name}; "
                    "merge their states with an [[update.transfer]]"
                )
            self.predecessors[name] = member

    def _drop(self, name: str) -> None:
        if members := within(name, self._old.blocks):
            self._dropped_blocks.update(members)
        elif "." not in name:
            raise _refusal(f"the old application has no block {name}{suggest(name, self._old.blocks)}")
        else:
            block, variable = _member(name, self._old.blocks, "variable", lambda t: [*state_names(t), ECC])
            self._dropped_variables[block].add(variable)

    def _carry(self, before: str, name: str) -> Carry:
        origin, target = self._old.blocks[before], self._new.blocks[name]
        return carry_by_name(origin, target, *self._connected, self._dropped_variables[before])

    def _carry_over(self, before: str, name: str, moved: bool, declared: set[str]) -> None:
        origin, target = self._old.blocks[before], self._new.blocks[name]
        carry = self._carry(before, name)
        same = before == name and origin.type == target.type
        # A service block is closed and opened again, so that it acts on new parameters.
        if same and (is_restart(target) or not (moved or (carry.resets and _is_service(target.type)))):
            self.in_place.add(name)
        written = carry.resets or origin.parameters != target.parameters or self._dropped_variables[before]
        if name not in declared and (written or name not in self.in_place):
            self.transfers.append(Transfer.by_name(carry))

    def _transfer(self, decl: TransferDecl, declared: set[str]) -> Transfer:
        sources = _blocks(decl.sources, self._old, "old")
        targets = _blocks(decl.targets, self._new, "new")
        if twice := sorted(declared & targets.keys()):
            raise _refusal(f"{twice[0]} is the target of two transfers; join them into one")
        declared.update(targets)

        carries = {}
        for name, target in targets.items():
            before = self.predecessors.get(name)
            if before in self._dropped_blocks:
                before = None
            if before is None and len(sources) == len(targets) == 1:
                before = next(iter(sources))
                if before not in self.predecessors.values():
                    self.predecessors.setdefault(name, before)
            carries[name] = Carry(target) if before is None else self._carry(before, name)
        origins = {c.origin.name: c.origin for c in carries.values() if c.origin}
        if not (decl.states or decl.variables or decl.function) and sources.keys() != origins.keys():
            unused = ", ".join(name for name in sources if name not in origins)
            raise _refusal(f"nothing takes the state of {unused}; give `states`, `variables` or a `function`")

        rules = []
        for before, after in decl.states.items():
            block, state = _member(before, sources, "ECC state", lambda type: type.states, bare=True)
            target_state = _member(after, targets, "ECC state", lambda type: type.states, bare=True)
            rules.append(StateRule(Reading(block, state, is_state=True), *target_state))
        formulas = []
        for key, text in decl.variables.items():
            block, variable = _member(key, targets, "typed variable", variables_of, bare=True)
            type = variables_of(targets[block].type)[variable].type
            expression = compile_expression(text, type, sources, self._update.library, decl.place)
            formulas.append(Formula(block, variable, expression))
        return Transfer(sources | origins, carries, tuple(rules), tuple(formulas), decl.function, decl.place)

    def _guard(self, text: str) -> Expression:
        guard = compile_expression(text, None, self._old.blocks, self._update.library, self._update.place)
        if not guard.blocks:
            raise _refusal(f"`{text}` reads no block; write a condition such as `NOT crane.Busy`")
        return guard

    def _fresh(self, declared: set[str]) -> set[str]:
        """Blocks without a past, and blocks whose timers or links were those of another type."""
        origins = {name: c.origin for transfer in self.transfers for name, c in transfer.carries.items()}
        fresh = set()
        for name, block in self._new.blocks.items():
            if name in self.in_place or is_restart(block):
                continue
            origin = origins.get(name)
            continues = origin is not None and origin.type.name.casefold() == block.type.name.casefold()
            needs_start = has_timers(block.type) or _is_service(block.type)
            if not continues and (needs_start or (origin is None and name not in declared)):
                fresh.add(name)
        return fresh


def _refusal(message: str) -> ModelError:
    return ModelError(Problem(message))


def _is_service(type: BlockType) -> bool:
    return type.implementation is not None and issubclass(type.implementation, ServiceBlock)


def _blocks(names: Iterable[str], network: Network, version: str) -> dict[str, Instance]:
    found: dict[str, Instance] = {}
    for name in names:
        members = within(name, network.blocks)
        if not members:
            raise _refusal(f"the {version} application has no block {name}{suggest(name, network.blocks)}")
        found |= {member: network.blocks[member] for member in members}
    return found


def _member(
    path: str,
    blocks: Mapping[str, Instance],
    kind: str,
    members_of: Callable[[BlockType], Iterable[str]],
    bare: bool = False,
) -> tuple[str, str]:
    """Resolve `block.member`. With `bare`, the name of an only block may be left out."""
    parts = path.split(".")
    splits = [(".".join(parts[:cut]), ".".join(parts[cut:])) for cut in range(len(parts) - 1, 0, -1)]
    if bare and len(blocks) == 1:
        splits.append((next(iter(blocks)), path))
    found = [(block, member) for prefix, member in splits if (block := spelling(prefix, blocks))]
    for block, member in found:
        if name := spelling(member, members_of(blocks[block].type)):
            return block, name
    if found:
        block, member = found[0]
        raise _refusal(f"{block} has no {kind} {member}{suggest(member, members_of(blocks[block].type))}")
    known = [f"{name}.{member}" for name, block in blocks.items() for member in members_of(block.type)]
    raise _refusal(f"{path} names no {kind}; write it as block.name{suggest(path, known)}")
