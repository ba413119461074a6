"""One view of every kind of block definition: its pins, its inner network, and how to compile it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, TypeAlias

from iec61499 import model
from iec61499.block import Block, ServiceBlock
from iec61499.compiler import declared
from iec61499.compiler.declared import AdapterPin
from iec61499.compiler.interfaces import concrete, generic_pins
from iec61499.compiler.python import PythonDefinition, read_class
from iec61499.compiler.relay import relay_type
from iec61499.datatypes import (
    BOOL,
    CHAR,
    DATE,
    DINT,
    LREAL,
    STRING,
    TIME,
    UDINT,
    ArrayType,
    DataType,
    Generic,
    StructType,
    is_concrete,
)
from iec61499.definitions import Configured, Definition, Template
from iec61499.errors import NOWHERE, ModelError, Place, Problem
from iec61499.network import BlockType, Interface, Pin
from iec61499.values import common_type

if TYPE_CHECKING:
    from iec61499.library import Library

Types: TypeAlias = Mapping[str, DataType]
PinKind: TypeAlias = Literal["event", "data", "adapter"]

_STAND_INS = (DINT, UDINT, LREAL, BOOL, TIME, STRING, CHAR, DATE, StructType("ANY_STRUCT", ()))


def fits(generic: DataType, type: DataType) -> bool:
    """Whether a generic pin, or an `ARRAY[*]`, can take this concrete type."""
    if isinstance(generic, ArrayType):
        same_length = isinstance(type, ArrayType) and generic.length in (None, type.length)
        return same_length and isinstance(type, ArrayType) and fits(generic.element, type.element)
    return generic.accepts(type) if isinstance(generic, Generic) else generic == type


def stand_in(generic: DataType) -> DataType:
    """The type of a generic pin of which nothing is known."""
    if isinstance(generic, ArrayType):
        return ArrayType(stand_in(generic.element), generic.low, generic.high or generic.low)
    return next((type for type in _STAND_INS if fits(generic, type)), generic)


@dataclass(eq=False)
class Shape:
    """`build` gets the types of the generic inputs, and the types to which generic outputs lead.

    A subapplication has a `body` and no `build`; a composite has both.
    """

    name: str
    interface: Interface
    build: Callable[[Types], BlockType] | None
    place: Place = NOWHERE
    adapters: Sequence[AdapterPin] = ()
    body: model.NetworkDecl | None = None
    is_service: bool = False
    _built: dict[tuple[tuple[str, DataType], ...], BlockType] = field(default_factory=dict)

    def specialise(self, types: Types) -> BlockType:
        """Raises ModelError, or TypeError or ValueError if the definition refuses these types."""
        assert self.build is not None
        key = tuple(types.items())
        if key not in self._built:
            self._built[key] = self.build(types)
        return self._built[key]

    @cached_property
    def generic_inputs(self) -> Mapping[str, Pin]:
        return {pin.name: pin for pin in self.interface.inputs if not is_concrete(pin.type)}

    @cached_property
    def generic_outputs(self) -> Mapping[str, Pin]:
        return {pin.name: pin for pin in self.interface.outputs if not is_concrete(pin.type)}

    @cached_property
    def adapter(self) -> Mapping[str, AdapterPin]:
        return {adapter.name: adapter for adapter in self.adapters}

    def pin(self, name: str) -> tuple[PinKind, str] | None:
        """The kind and the declared spelling of a pin, named in any case."""
        return self.pins.get(name) or self._folded.get(name.upper())

    @cached_property
    def pins(self) -> Mapping[str, tuple[PinKind, str]]:
        interface = self.interface
        kinds: Mapping[PinKind, Sequence[str]] = {
            "event": (*interface.event_input, *interface.event_output),
            "data": (*interface.input, *interface.output),
            "adapter": tuple(self.adapter),
        }
        return {name: (kind, name) for kind, names in kinds.items() for name in names}

    @cached_property
    def _folded(self) -> Mapping[str, tuple[PinKind, str]]:
        return {name.upper(): found for name, found in self.pins.items()}


def _completed(interface: Interface, types: Types, is_service: bool) -> dict[str, DataType]:
    """Add a type for each generic output: that of the generic inputs, or that to which it leads."""
    result = dict(types)
    common = common_type(types[pin.name] for pin in interface.inputs if pin.name in types)
    for pin in generic_pins(interface):
        if pin.name not in interface.input:
            choices = (types.get(pin.name),) if is_service else (common, types.get(pin.name))
            suitable = (type for type in choices if type is not None and fits(pin.type, type))
            result[pin.name] = next(suitable, stand_in(pin.type))
    return result


class Shapes:
    """The shapes of one library's definitions, and so its compiled types."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._known: dict[object, tuple[Definition, Shape]] = {}

    @staticmethod
    def of(library: Library) -> Shapes:
        # Kept on the library, which they refer to, so that both are freed together.
        shapes: Shapes = vars(library).setdefault("_shapes", Shapes(library))
        return shapes

    def shape(self, definition: Definition, attributes: Mapping[str, str] | None = None) -> Shape:
        """Raises ModelError, or ValueError if the definition refuses the attributes."""
        given = {}
        if isinstance(definition, Configured) and attributes:
            given = {name: attributes[name] for name in definition.attributes if name in attributes}
        key = (id(definition), *given.items())
        if key not in self._known:
            if isinstance(definition, Configured):
                shape = self.shape(definition.build(given, self._library))
            else:
                shape = self.uncached(definition)
            self._known[key] = definition, shape
        return self._known[key][1]

    def uncached(self, definition: Definition) -> Shape:
        match definition:
            case Configured():
                return self.shape(definition)
            case BlockType(generic=None):
                return Shape(definition.name, definition.interface, lambda _: definition, definition.place)
            case BlockType(generic=PythonDefinition() as python):
                return _python_shape(python)
            case Template():
                return Shape(definition.name, definition.interface, partial(self._from_template, definition))
            case type():
                return self._class_shape(definition)
        assert not isinstance(definition, BlockType)
        return self._declared_shape(definition)

    def _class_shape(self, cls: type[Block]) -> Shape:
        namespace = self._library.resolver.namespace()
        python = read_class(cls, lambda text: namespace.data_type(text, cls._place))
        file = self._library.adapters_of(cls)
        if file is None:
            return _python_shape(python)
        only = model.InterfaceDecl(plugs=file.interface.plugs, sockets=file.interface.sockets)
        pins, adapters = declared.read_interface(replace(file, interface=only), self._library)
        return replace(_python_shape(python.with_pins(pins)), adapters=adapters)

    def _from_template(self, template: Template, types: Types) -> BlockType:
        shape = self.uncached(template.build(types))
        return shape.specialise(
            {p.name: types[p.name] for p in generic_pins(shape.interface) if p.name in types}
        )

    def _declared_shape(self, decl: model.BlockTypeDecl) -> Shape:
        library, name = self._library, decl.qualified_name
        interface, adapters = declared.read_interface(decl, library)
        if isinstance(decl, model.SubAppDecl):
            return Shape(name, interface, None, decl.place, adapters, decl.network)
        is_service = isinstance(decl, model.ServiceDecl) or (
            isinstance(decl, model.FunctionDecl) and not decl.body
        )

        def build(types: Types) -> BlockType:
            if isinstance(decl, model.CompositeDecl):
                return relay_type(name, concrete(interface, types), decl.place)
            typed = concrete(interface, _completed(interface, types, is_service))
            if isinstance(decl, model.AlgorithmicDecl):
                return declared.algorithmic_type(decl, typed, library)
            if isinstance(decl, model.FunctionDecl) and not is_service:
                return declared.function_type(decl, typed, library)
            return replace(declared.unimplemented_type(name, typed, decl.place), as_declared=interface)

        body = decl.network if isinstance(decl, model.CompositeDecl) else None
        return Shape(name, interface, build, decl.place, adapters, body, is_service)


def _python_shape(python: PythonDefinition) -> Shape:
    cls, interface = python.cls, python.interface
    is_service = issubclass(cls, ServiceBlock)

    def build(types: Types) -> BlockType:
        try:
            chosen = cls.output_types({pin.name: types.get(pin.name, pin.type) for pin in interface.inputs})
            return python.compile({**_completed(interface, types, is_service), **chosen})
        except (ModelError, TypeError, ValueError):
            raise
        except Exception as error:
            message = f"preparing {python.name} raised {type(error).__name__}: {error}"
            raise ModelError(Problem(message, cls._place)) from error

    return Shape(python.name, interface, build, cls._place, is_service=is_service)
