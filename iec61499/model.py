"""What model files declare. Types, values and code are still text here; nothing is resolved.

Names keep the spelling of their file, and are compared without regard to case. Where a declaration
holds code, its place is the line on which that text begins.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from iec61499.errors import NOWHERE, Place


@dataclass(frozen=True, slots=True)
class Scope:
    """Where a name is written: the file's package, and its imports (`pkg::Name` or `pkg::*`)."""

    package: str = ""
    imports: tuple[str, ...] = ()


GLOBAL = Scope()
RESTART_EVENTS = ("COLD", "WARM", "STOP")
"""The outputs of the block START, which every resource has without declaring it."""


@dataclass(frozen=True, slots=True)
class VariableDecl:
    """A pin, variable, member or constant. `type` is in ST form: `INT`, `ARRAY[0..3] OF STRING[8]`."""

    name: str
    type: str
    initial: str | None = None
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class EventDecl:
    name: str
    with_: tuple[str, ...] = ()
    type: str = "Event"
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class AdapterPinDecl:
    """A plug or a socket."""

    name: str
    type: str
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class InterfaceDecl:
    event_inputs: tuple[EventDecl, ...] = ()
    event_outputs: tuple[EventDecl, ...] = ()
    inputs: tuple[VariableDecl, ...] = ()
    outputs: tuple[VariableDecl, ...] = ()
    in_outs: tuple[VariableDecl, ...] = ()
    plugs: tuple[AdapterPinDecl, ...] = ()
    sockets: tuple[AdapterPinDecl, ...] = ()


@dataclass(frozen=True, slots=True)
class CodeDecl:
    """An algorithm or a method. ST text may or may not have its `ALGORITHM ... END_ALGORITHM` wrapper.

    A line break that is not one in the file, because the text stands in an XML attribute, is a CR.
    """

    name: str
    text: str
    language: str = "ST"
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class ActionDecl:
    algorithm: str | None = None
    output: str | None = None
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class StateDecl:
    name: str
    actions: tuple[ActionDecl, ...] = ()
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class TransitionDecl:
    """`event` (`REQ`, `adapter.REQ`) and `guard` (an ST expression) are None where there is none."""

    source: str
    destination: str
    event: str | None = None
    guard: str | None = None
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class BlockDecl:
    """An instance. An untyped subapplication has the type "" and its definition in `inline`.

    `name` may be dotted, as in a boot file. `attributes` holds those that configure a generic block:
    `DataType`, `StructuredType`.
    """

    name: str
    type: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    place: Place = NOWHERE
    attributes: Mapping[str, str] = field(default_factory=dict)
    inline: "SubAppDecl | None" = None


@dataclass(frozen=True, slots=True)
class ConnectionDecl:
    """Each end is `block.pin`, `block.pin.member`, or a `pin` of the enclosing type."""

    source: str
    destination: str
    place: Place = NOWHERE
    negated: bool = False


@dataclass(frozen=True, slots=True)
class NetworkDecl:
    """Blocks and their connections, in order of creation. Names of types and constants are in `scope`.

    A boot file does not say of what kind a connection is: those stand in `connections`, and their pins tell.
    With `bare_strings`, a parameter of a string pin may lack its quotes, as 4diac 1 and 2 allow.
    """

    blocks: tuple[BlockDecl, ...] = ()
    events: tuple[ConnectionDecl, ...] = ()
    data: tuple[ConnectionDecl, ...] = ()
    adapters: tuple[ConnectionDecl, ...] = ()
    connections: tuple[ConnectionDecl, ...] = ()
    scope: Scope = GLOBAL
    bare_strings: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class TypeDecl:
    """What every type file has. `digest` is of the file's decoded text, so it is the same on any path."""

    name: str
    scope: Scope = GLOBAL
    place: Place = NOWHERE
    digest: str = ""

    @property
    def qualified_name(self) -> str:
        return f"{self.scope.package}::{self.name}" if self.scope.package else self.name


@dataclass(frozen=True, slots=True, kw_only=True)
class ServiceDecl(TypeDecl):
    """A block of which only the interface is declared."""

    interface: InterfaceDecl
    generic_class: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class AlgorithmicDecl(TypeDecl):
    """What basic and simple blocks share. `blocks` are instances that the algorithms call."""

    interface: InterfaceDecl
    internals: tuple[VariableDecl, ...] = ()
    constants: tuple[VariableDecl, ...] = ()
    blocks: tuple[BlockDecl, ...] = ()
    algorithms: tuple[CodeDecl, ...] = ()
    methods: tuple[CodeDecl, ...] = ()
    states: tuple[StateDecl, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class BasicDecl(AlgorithmicDecl):
    """A block with an ECC, which starts in its first state."""

    transitions: tuple[TransitionDecl, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class SimpleDecl(AlgorithmicDecl):
    """A block with no ECC. Each input event has a state of its own name, whose actions it runs."""


@dataclass(frozen=True, slots=True, kw_only=True)
class CompositeDecl(TypeDecl):
    interface: InterfaceDecl
    network: NetworkDecl


@dataclass(frozen=True, slots=True, kw_only=True)
class SubAppDecl(TypeDecl):
    interface: InterfaceDecl
    network: NetworkDecl


@dataclass(frozen=True, slots=True, kw_only=True)
class AdapterDecl(TypeDecl):
    """A plug sends the interface's outputs and receives its inputs; a socket does the opposite."""

    interface: InterfaceDecl


@dataclass(frozen=True, slots=True, kw_only=True)
class StructDecl(TypeDecl):
    members: tuple[VariableDecl, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class EnumDecl(TypeDecl):
    values: tuple[str, ...]
    initial: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class AliasDecl(TypeDecl):
    """A directly derived, array or subrange type: another name for `base`, which is in ST form."""

    base: str
    initial: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class FunctionDecl(TypeDecl):
    """A function, which is also a block. Its result is the output whose name is empty.

    `body` is complete ST (`PACKAGE`, `IMPORT`, `FUNCTION`), or None if only the interface is declared.
    """

    interface: InterfaceDecl
    body: CodeDecl | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ConstantsDecl(TypeDecl):
    constants: tuple[VariableDecl, ...]


@dataclass(frozen=True, slots=True)
class ApplicationDecl:
    name: str
    network: NetworkDecl
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class ResourceDecl:
    name: str
    type: str
    network: NetworkDecl
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class DeviceDecl:
    name: str
    type: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    resources: tuple[ResourceDecl, ...] = ()
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True)
class MappingDecl:
    """From `App.Block` to `Device.Resource`, or to `Device.Resource.Block`, a copy that stands there."""

    source: str
    destination: str
    place: Place = NOWHERE


@dataclass(frozen=True, slots=True, kw_only=True)
class SystemDecl(TypeDecl):
    applications: tuple[ApplicationDecl, ...] = ()
    devices: tuple[DeviceDecl, ...] = ()
    mappings: tuple[MappingDecl, ...] = ()


BlockTypeDecl: TypeAlias = BasicDecl | SimpleDecl | CompositeDecl | SubAppDecl | ServiceDecl | FunctionDecl
DataTypeDecl: TypeAlias = StructDecl | EnumDecl | AliasDecl
