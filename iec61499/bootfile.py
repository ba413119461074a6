"""Boot files: the management requests that set a device up, each as `resource;request`."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from iec61499.collector import collector_paused
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.merging import Part, head, merge
from iec61499.model import GLOBAL, BlockDecl, ConnectionDecl, NetworkDecl
from iec61499.request import Request, RequestError, parse_request
from iec61499.text import read_text

BAD_LINES_MAX = 1000

_BEGINNING = re.compile(r"[^;<>\"]*;\s*<Request\b")
_COMMENT = ("#", "//", "<!--")
_NAME = re.compile(r"\w+(\.\w+)*")


@dataclass(frozen=True, slots=True)
class Command:
    """A request to a resource, or to the device if `resource` is empty."""

    resource: str
    request: Request
    place: Place


def read_boot_file(path: Path | str) -> list[Command]:
    """Return the file's commands, or raise one ModelError for all the lines that are not commands."""
    commands, problems = _read(path)
    if problems:
        raise ModelError(*problems)
    return commands


@collector_paused()
def load_boot_file(path: Path | str) -> NetworkDecl:
    """Return the network that the device holds once every command has run."""
    commands, problems = _read(path)
    device = _Device()
    for command in commands:
        try:
            device.run(command)
        except _Refused as error:
            problems.append(Problem(str(error), command.place))
    if problems:
        raise ModelError(*sorted(problems, key=lambda problem: problem.place.line or 0))
    return merge([resource.part() for resource in device.resources.values()], GLOBAL, bare_strings=True)


def _read(path: Path | str) -> tuple[list[Command], list[Problem]]:
    pieces: list[tuple[int, list[str]]] = []
    unfinished = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith(_COMMENT):
            continue
        if unfinished and not _BEGINNING.match(line):
            pieces[-1][1].append(line)
        else:
            pieces.append((number, [line]))
        whole = len(pieces[-1][1]) == 1 and line.count("<") == 1 and line.rstrip().endswith("/>")
        unfinished = not whole and "</Request>" not in line and bool(_BEGINNING.match(pieces[-1][1][0][:200]))
    commands: list[Command] = []
    problems: list[Problem] = []
    for number, lines in pieces:
        place = Place(str(path), number)
        if len(problems) == BAD_LINES_MAX:
            raise ModelError(
                *problems, Problem("too many lines are not commands; the rest was not read", place)
            )
        if not _BEGINNING.match(lines[0]):
            message = "expected `resource;<Request ...>`, with a semicolon after the name of the resource"
            problems.append(Problem(message, place))
            continue
        resource, _, text = "\n".join(lines).partition(";")
        try:
            commands.append(Command(resource.strip(), parse_request(text), place))
        except RequestError as error:
            problems.append(Problem(str(error), place))
    if not pieces:
        problems.append(Problem("the boot file has no commands", Place(str(path), 1)))
    return commands, problems


class _Refused(Exception):
    pass


@dataclass(slots=True)
class _Resource:
    name: str
    blocks: dict[str, BlockDecl] = field(default_factory=dict)
    connections: dict[tuple[str, str], ConnectionDecl] = field(default_factory=dict)
    started: bool = False

    def part(self) -> Part:
        connections = (
            each for each in self.connections.values() if self.started or head(each.source) != "start"
        )
        return Part(self.name, NetworkDecl(tuple(self.blocks.values()), connections=tuple(connections)), True)

    def run(self, request: Request, place: Place) -> None:
        match request.action, request.element:
            case "CREATE", "FB":
                name = _name(request)
                if name.casefold() in self.blocks:
                    raise _Refused(f"resource {self.name} already has a block {name}")
                self.blocks[name.casefold()] = BlockDecl(name, _required(request, "Type"), place=place)
            case "DELETE", "FB":
                key = self._block(_required(request, "Name")).name.casefold()
                del self.blocks[key]
                for ends in [
                    ends for ends in self.connections if any(e.rpartition(".")[0] == key for e in ends)
                ]:
                    del self.connections[ends]
            case "CREATE" | "DELETE", "Connection":
                source, destination = _required(request, "Source"), _required(request, "Destination")
                ends = (source.casefold(), destination.casefold())
                if request.action == "DELETE":
                    if self.connections.pop(ends, None) is None:
                        raise _Refused(f"there is no connection {source} -> {destination} to delete")
                elif ends in self.connections:
                    raise _Refused(f"the connection {source} -> {destination} already exists")
                else:
                    self.connections[ends] = ConnectionDecl(source, destination, place)
            case "WRITE", "Connection":
                self._write(request)
            case "START" | "STOP" | "KILL" | "RESET", "":
                self.started = request.action == "START"
            case "START", "FB":
                self._block(_required(request, "Name"))
            case _:
                raise _Refused(_unsupported(request))

    def _block(self, name: str) -> BlockDecl:
        if name.casefold() not in self.blocks:
            hint = suggest(name, (block.name for block in self.blocks.values()))
            raise _Refused(f"resource {self.name} has no block {name}{hint}")
        return self.blocks[name.casefold()]

    def _write(self, request: Request) -> None:
        value, destination = request.attributes.get("Source", ""), _required(request, "Destination")
        if value in ("$e", "$er") or "force" in request.attributes:
            raise _Refused("only `tercet device` triggers events and forces values; in a trace, use --fire")
        name, _, pin = destination.rpartition(".")
        # The pin may be inside a composite block.
        owner = name
        while owner and owner.casefold() not in self.blocks:
            owner = owner.rpartition(".")[0]
        block = self._block(owner or name or destination)
        pin = destination[len(block.name) + 1 :] or pin
        parameters = {key: old for key, old in block.parameters.items() if key.casefold() != pin.casefold()}
        if value:
            parameters[pin] = value
        self.blocks[block.name.casefold()] = replace(block, parameters=parameters)


class _Device:
    def __init__(self) -> None:
        self.resources: dict[str, _Resource] = {}

    def run(self, command: Command) -> None:
        request = command.request
        # Questions, watches and the IDE's Lua versions of types leave the network as it is.
        if request.action in ("QUERY", "READ") or request.element in ("Watch", "FBType", "AdapterType"):
            return
        if command.resource:
            try:
                self._resource(command.resource)
            finally:
                self.resources[command.resource.casefold()].run(request, command.place)
            return
        match request.action, request.element:
            case "CREATE", "FB":
                name = _name(request)
                if name.casefold() in self.resources:
                    raise _Refused(f"there already is a resource {name}")
                self.resources[name.casefold()] = _Resource(name)
            case "DELETE", "FB":
                del self.resources[self._resource(_name(request)).name.casefold()]
            case "START" | "STOP" | "KILL" | "RESET", "FB":
                self._resource(_name(request)).started = request.action == "START"
            case "START", "":
                for resource in self.resources.values():
                    resource.started = True
            case "WRITE", "Connection":
                pass  # A parameter of the device, such as MGR_ID.
            case _:
                raise _Refused(_unsupported(request))

    def _resource(self, name: str) -> _Resource:
        if name.casefold() not in self.resources:
            hint = suggest(name, (resource.name for resource in self.resources.values()))
            # Noted as if it were there, so that it is reported once and its other commands are checked.
            self.resources[name.casefold()] = _Resource(name)
            raise _Refused(f"unknown resource {name}{hint or '; create it first, as an FB of type EMB_RES'}")
        return self.resources[name.casefold()]


def _required(request: Request, attribute: str) -> str:
    if value := request.attributes.get(attribute, "").strip():
        return value
    raise _Refused(f"<{request.element}> has no {attribute}")


def _name(request: Request) -> str:
    name = _required(request, "Name")
    if not _NAME.fullmatch(name):
        raise _Refused(f"{name!r} is not a valid name; use letters, digits and underscores")
    return name


def _unsupported(request: Request) -> str:
    element = f" of <{request.element}>" if request.element else ""
    return f"{request.action}{element} cannot stand here in a boot file"
