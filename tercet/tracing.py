"""Runs a whole application in one engine on virtual time, and shows every output event."""

import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from iec61499.application import load_application
from iec61499.block import Block, BlockError, OutputEvent
from iec61499.bootfile import load_boot_file
from iec61499.datatypes import Member, StructType, Value
from iec61499.elaborate import elaborate
from iec61499.engine import EVENTS_MAX, Engine, require_runnable
from iec61499.errors import NOWHERE, ModelError, Problem, suggest
from iec61499.host import Host
from iec61499.library import Library
from iec61499.literals.parsing import parse_members
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl
from iec61499.network import INNER, Network, Pin
from iec61499.stand_ins import with_stand_ins
from tercet.catalog import make_library


class UsageError(Exception):
    """The arguments do not fit the file."""


@dataclass(frozen=True, slots=True)
class Emitted:
    """An output event, with its WITH data."""

    time_ns: int
    block: str
    event: str
    data: tuple[tuple[Pin, Value], ...]


class TercetTrigger(Block):
    """Fires an input of a subapplication, which has no block of its own in the flat network."""

    EO = OutputEvent()


class _Console(Host):
    """Standard output is the trace's, so what the application says goes to standard error."""

    def print(self, text: str) -> None:
        print(text, file=sys.stderr)

    def report(self, block: str, message: str) -> None:
        print(f"{block}: {message}", file=sys.stderr)


def run_trace(
    path: Path,
    show: Callable[[Emitted], object],
    *,
    application: str | None = None,
    folders: Sequence[Path] = (),
    fire: Sequence[str] = (),
    duration_ns: int = 0,
    events_max: int = EVENTS_MAX,
    stand_ins: bool = False,
) -> None:
    """Start cold, run each `BLOCK.EVENT` or `BLOCK.EVENT(PIN := value)` of `fire`, then let time pass."""
    network, targets = _load(path, application, folders, [each.partition("(")[0].strip() for each in fire])
    network = _runnable(network, stand_ins)
    values = [_data(network, *target, text) for target, text in zip(targets, fire, strict=True)]
    host = _Console()
    engine = Engine(network, host, events_max=events_max)

    def observe(time_ns: int, block: str, event: str, data: dict[str, Value]) -> None:
        type_ = network.blocks[block].type
        if type_.name != TercetTrigger.__name__:
            outputs = type_.interface.output
            show(Emitted(time_ns, block, event, tuple((outputs[pin], value) for pin, value in data.items())))

    def run_posted() -> None:
        for _ in range(events_max):
            if not host.posted:
                return
            engine.run_posted(host.posted.popleft(), engine.now_ns)
        raise BlockError(
            path.name, f"service blocks posted more than {events_max:,} events with no time passing"
        )

    engine.observer = observe
    with closing(engine):
        engine.start(0)
        run_posted()
        for (block, event), data in zip(targets, values, strict=True):
            engine.fire(block, event, 0, data)
            run_posted()
        while engine.next_timer_ns is not None and engine.next_timer_ns <= duration_ns:
            engine.run_timer()
            run_posted()


def _runnable(network: Network, stand_ins: bool) -> Network:
    if stand_ins:
        return with_stand_ins(network)
    try:
        require_runnable(network)
    except ModelError as error:
        remedy = Problem("add --stand-ins to trace without the service blocks that follow", NOWHERE)
        raise ModelError(remedy, *error.problems) from None
    return network


def _data(network: Network, block: str, event: str, text: str) -> dict[str, Value]:
    """The values in the brackets of a `--fire`. An adapter's pins are named without the adapter."""
    if "(" not in text:
        return {}
    interface = network.blocks[block].type.interface
    if event in interface.event_input:
        pins = [interface.input[pin] for pin in interface.event_input[event].with_]
    else:
        pins = [interface.output[pin] for pin in interface.event_output[event].with_]
    names = {pin.name.rpartition(".")[2]: pin for pin in pins}
    if not names:
        raise UsageError(f"--fire {text}: that event carries no data")
    members = tuple(Member(name, pin.type, pin.initial) for name, pin in names.items())
    try:
        given = parse_members(text[text.index("(") :], StructType(f"{event}({', '.join(names)})", members))
    except ValueError as error:
        raise UsageError(f"--fire {text}: {error}") from None
    return {names[name].name: value for name, value in given.items()}


def _load(
    path: Path, application: str | None, folders: Sequence[Path], fire: Sequence[str]
) -> tuple[Network, list[tuple[str, str]]]:
    suffix = path.suffix.lower()
    if application is not None and suffix != ".sys":
        raise UsageError("--app chooses an application of a .sys file; a system file names its own")
    if path.is_dir() or suffix == ".toml":
        from tercet.system import deployment_of, load_system

        description = deployment_of(load_system(path, folders)).description
        assert description.application is not None
        return _elaborate(description.application, description.library, fire)
    if suffix == ".sys":
        return _elaborate(load_application(path, application), make_library([path.parent, *folders]), fire)
    if suffix == ".fboot":
        return _elaborate(load_boot_file(path), make_library(folders), fire)
    raise UsageError(f"{path}: expected a system file (.toml), a 4diac system (.sys) or a boot file (.fboot)")


def _elaborate(
    declared: NetworkDecl, library: Library, fire: Sequence[str]
) -> tuple[Network, list[tuple[str, str]]]:
    network = elaborate(declared, library)
    library.add(TercetTrigger)
    targets: dict[str, tuple[str, str]] = {}
    for name in dict.fromkeys(fire):
        try:
            targets[name] = _target(network, name)
        except UsageError as unknown:
            trigger = BlockDecl(f"{TercetTrigger.__name__}{len(targets)}", TercetTrigger.__name__)
            connection = ConnectionDecl(f"{trigger.name}.EO", name)
            declared = replace(
                declared, blocks=(*declared.blocks, trigger), events=(*declared.events, connection)
            )
            try:
                network = elaborate(declared, library)
            except ModelError:
                raise unknown from None
            targets[name] = (trigger.name, "EO")
    return network, [targets[name] for name in fire]


def _target(network: Network, name: str) -> tuple[str, str]:
    """Split `BLOCK.EVENT`, of which both may hold dots."""
    events = {
        f"{instance.name}.{event.name}": (instance.name, event.name)
        for instance in network.blocks.values()
        for event in (*instance.type.interface.event_outputs, *instance.type.interface.event_inputs)
        if not event.name.startswith(INNER)
    }
    found = events.get(name) or next(
        (events[each] for each in events if each.casefold() == name.casefold()), None
    )
    if found is None:
        raise UsageError(
            f"--fire {name}: there is no such event{suggest(name, events) or '; write BLOCK.EVENT'}"
        )
    return found
