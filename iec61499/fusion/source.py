"""Writes a schedule as Python functions, called parts, that run one after the other.

A part is short because compiling holds the interpreter's lock, which an update must not keep from the running
device. Its text names no block, so parts of the same shape are compiled once. It returns the number of its
deliveries, or the complement of that number if the region has ended. A flag that a later part needs is kept
in a cell.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

from iec61499.fusion.bodies import GLOBAL, Branch, latch_line
from iec61499.fusion.graph import Graph, Target, Wired
from iec61499.fusion.schedule import Deliver, Flag, Join, Leave, Require, Schedule, Step
from iec61499.runtime.layout import Layout

FILENAME = "<fused chain>"

_PART_LINES = 200


@dataclass(frozen=True, slots=True)
class Part:
    """The code, and what its globals stand for. It also needs `queue`, `give_way` and `first`."""

    code: CodeType
    first: int
    """The number of its first step."""
    constants: Mapping[str, Any]
    blocks: Mapping[str, str]
    ports: Mapping[str, Sequence[Target]]
    fans: Mapping[str, tuple[str, str]]
    cells: Mapping[str, Flag]
    flags: Mapping[Flag, str]
    """The local variable of each flag that it sets."""


def write(graph: Graph, schedule: Schedule) -> list[Part]:
    needed_until = {event.flag: event.gone for event in schedule.events}
    for event in schedule.events:
        needed_until[event.flag] = max(needed_until[event.flag], event.gone)
    parts, writer = [], _Writer(graph, 0)
    for number, step in enumerate(schedule.steps):
        if len(writer.lines) > _PART_LINES:
            parts.append(writer.finish([flag for flag in writer.flags if needed_until[flag] >= number]))
            writer = _Writer(graph, number)
        writer.add(number, step)
    return [*parts, writer.finish([])]


@lru_cache(maxsize=2048)
def _compile(text: str) -> CodeType:
    return next(each for each in compile(text, FILENAME, "exec").co_consts if isinstance(each, CodeType))


def _sample(block: Wired, layout: Layout, event: str) -> Iterator[str]:
    interface = block.type.interface
    for pin in interface.event_input[event].with_:
        variable, source = f"self.{layout.attributes[pin]}", f"self.{layout.sources[pin]}"
        if pin in block.connected or pin in interface.in_outs:
            yield f"{variable} = {source}.value"
        elif pin in block.type.awaiting_inputs:
            yield f"if {source} is not None: {variable} = {source}.value"


class _Writer:
    def __init__(self, graph: Graph, first: int) -> None:
        self.lines: list[str] = []
        self.flags: dict[Flag, str] = {}
        self._graph, self._first = graph, first
        self._constants: dict[str, Any] = {}
        self._prefixes: dict[int, str] = {}
        self._blocks: dict[str, str] = {}
        self._ports: dict[str, Sequence[Target]] = {}
        self._fans: dict[str, tuple[str, str]] = {}
        self._cells: dict[Flag, str] = {}
        self._certain = 0  # deliveries so far that need no flag; `count` holds the others
        self._counts = False
        self._guard: Flag | None = None  # of the open `if`
        self._guard_at = 0
        self._guarded = 0
        self._skipped: set[str] = set()  # lines of the present body

    def add(self, number: int, step: Step) -> None:
        self._under(step.event.flag if isinstance(step, Deliver) else None)
        match step:
            case Deliver():
                self._deliver(number, step)
            case Join():
                others = " or ".join(map(self._flag, step.others))
                self.lines.append(f" {self._new_flag(step.flag)} = {others}")
            case Require():
                self.lines.append(f" if not {self._flag(step.flag)}: {self._stop()}")
            case Leave():
                self._leave(step)

    def finish(self, kept: Sequence[Flag]) -> Part:
        self._under(None)
        self.lines += [f" {self._cell(flag)} = {self.flags[flag]}" for flag in kept]
        self.lines.append(f" return {self._certain:d}{' + count' * self._counts}")
        code = _compile("\n".join(["def part():", *[" count = 0"] * self._counts, *self.lines]))
        blocks = {name: block for block, name in self._blocks.items()}
        cells = {name: flag for flag, name in self._cells.items()}
        return Part(code, self._first, self._constants, blocks, self._ports, self._fans, cells, self.flags)

    def _under(self, flag: Flag | None) -> None:
        """Have the next lines run only if the flag is set. Neighbours with one flag share the test."""
        if flag is not self._guard:
            if self._guard:
                self.lines.append(f"  count += {self._guarded:d}")
                self._counts = True
            self._guard, self._guard_at, self._guarded = flag, len(self.lines), 0
            if flag:
                self.lines.append(f" if {self._flag(flag)}:")

    def _deliver(self, number: int, step: Deliver) -> None:
        (name, event), body = step.event.target, step.handling.body
        indent = "  " if self._guard else " "
        if self._guard:
            self._guarded += 1
        else:
            self._certain += 1
        if step.sets:
            cleared = "".join(f"{self._new_flag(flag)} = " for flag, _, _ in step.sets)
            self.lines.insert(self._guard_at if self._guard else len(self.lines), f" {cleared}False")
        if body is None:
            lines = self._call(number, step, indent)
        else:
            block = self._graph.blocks[name]
            assert block.type.implementation is not None
            layout = block.type.implementation._layout
            self._skipped = {latch_line(layout, pin) for pin in block.unlatched}
            lines = [indent + line for line in _sample(block, layout, event)]
            lines += self._branch(body.root, step, indent)
            if body.globals:
                prefix = self._prefix(body.globals)
                lines = [line.replace(GLOBAL, prefix) for line in lines]
        if any("self" in line for line in lines):
            self.lines.append(f"{indent}self = {self._blocks.setdefault(name, f'block{len(self._blocks)}')}")
        self.lines += lines

    def _branch(self, branch: Branch, step: Deliver, indent: str) -> list[str]:
        lines = [indent + line for line in branch.lines if line not in self._skipped]
        own = len(lines)
        if not branch.choices:
            if branch.outcome in step.stops:
                lines.append(indent + self._stop())
            elif flags := [self.flags[flag] for flag, _, outcomes in step.sets if branch.outcome in outcomes]:
                lines.append(f"{indent}{' = '.join(flags)} = True")
            return lines
        if len(branch.choices) == 1:
            return lines + self._branch(branch.choices[0][1], step, indent)
        for at, (test, choice) in enumerate(branch.choices):
            inner = self._branch(choice, step, indent + " ")
            if at == 1 and test is None and inner == [f"{indent} {self._stop()}"]:
                first_test, first = branch.choices[0]  # the way on then needs no jump
                lines[own:] = [f"{indent}if not {first_test}: {self._stop()}"]
                lines += self._branch(first, step, indent)
            elif test is not None:
                lines += [f"{indent}{'elif' if at else 'if'} {test}:", *(inner or [f"{indent} pass"])]
            elif inner:
                lines += [f"{indent}else:", *inner]
        return lines

    def _call(self, number: int, step: Deliver, indent: str) -> list[str]:
        """The handler emits into the engine's queue. Unless that was one expected event, the queue takes
        over.
        """
        port = self._port_list([step.event.target])
        lines = [f"{port}[0].handler(self)", "if queue:"]
        for flag, output, _ in step.sets:
            self._fans[fan := f"fan{len(self._fans)}"] = (step.event.target[0], output)
            keyword = "elif" if lines[2:] else "if"
            lines.append(f" {keyword} queue == {fan}: {self.flags[flag]} = True; queue.clear()")
        give_way = f"give_way(first + {number - self._first:d}, locals()); {self._stop()}"
        lines.append(f" {'else: ' if step.sets else ''}{give_way}")
        return [indent + line for line in lines]

    def _leave(self, step: Leave) -> None:
        runs: list[tuple[Flag | None, list[Target]]] = []
        for event in step.events:
            if not runs or runs[-1][0] is not event.flag:
                runs.append((event.flag, []))
            runs[-1][1].append(event.target)
        for flag, targets in runs:
            test = f"if {self._flag(flag)}: " if flag else ""
            stop = f"; {self._stop()}" if len(runs) == 1 else ""
            self.lines.append(f" {test}queue.extend({self._port_list(targets)}){stop}")

    def _stop(self) -> str:
        return f"return {~(self._certain + self._guarded):d}{' - count' * self._counts}"

    def _prefix(self, values: Mapping[str, Any]) -> str:
        if id(values) not in self._prefixes:
            self._prefixes[id(values)] = prefix = f"type{len(self._prefixes)}_"
            self._constants |= {name.replace(GLOBAL, prefix): value for name, value in values.items()}
        return self._prefixes[id(values)]

    def _port_list(self, targets: Sequence[Target]) -> str:
        self._ports[name := f"ports{len(self._ports)}"] = targets
        return name

    def _new_flag(self, flag: Flag) -> str:
        return self.flags.setdefault(flag, f"flag{len(self.flags)}")

    def _flag(self, flag: Flag) -> str:
        return self.flags.get(flag) or self._cell(flag)

    def _cell(self, flag: Flag) -> str:
        return self._cells.setdefault(flag, f"cell{len(self._cells)}") + ".value"
