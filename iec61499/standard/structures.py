"""Blocks that build arrays and structs, take them apart, and read or replace one element."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from iec61499.block import Block, Input, Output, OutputEvent, input_event
from iec61499.compiler.python import python_type
from iec61499.datatypes import (
    ANY,
    BOOL,
    BUILTIN_TYPES,
    DINT,
    STRING,
    UINT,
    ArrayType,
    DataType,
    Generic,
    StructType,
    is_concrete,
)
from iec61499.definitions import Configured, Definition, Template
from iec61499.errors import ModelError
from iec61499.network import BlockType, Event, Interface, Pin
from iec61499.standard.declare import Table, pins, request, typed
from iec61499.standard.operators import function_block
from iec61499.values import converter, widens

if TYPE_CHECKING:
    from iec61499.library import Library


class _Reshape(Block):
    """Joins its inputs into one tuple, spreads its one input over its outputs, or passes it on."""

    action: ClassVar[str]

    def REQ(self) -> None:
        values = self.sampled("REQ")
        if self.action == "join":
            values = (values,)
        elif self.action == "spread":
            values = values[0]
        self.emit("CNF", values)


def _reshape(name: str, action: str, inputs: Sequence[Pin], outputs: Sequence[Pin]) -> BlockType:
    interface = Interface(
        (Event("REQ", tuple(pin.name for pin in inputs)),),
        (Event("CNF", tuple(pin.name for pin in outputs)),),
        tuple(inputs),
        tuple(outputs),
    )
    return python_type(_Reshape, name, interface, constants={"action": action})


def _members(type: DataType) -> list[Pin]:
    if not isinstance(type, StructType):
        raise ValueError(f"{type} is not a struct type")
    return [Pin(member.name, member.type, member.initial) for member in type.members]


def _elements(prefix: str, type: DataType, n: int) -> list[Pin]:
    return [Pin(f"{prefix}_{k}", type) for k in range(1, n + 1)]


def _move(name: str, type: DataType) -> BlockType:
    return _reshape(name, "move", [Pin("IN", type)], [Pin("OUT", type)])


def _struct_mux(name: str, type: DataType) -> BlockType:
    return _reshape(name, "join", _members(type), [Pin("OUT", type)])


def _struct_demux(name: str, type: DataType) -> BlockType:
    return _reshape(name, "spread", [Pin("IN", type)], _members(type))


def _array_mux(name: str, type: DataType, n: int) -> BlockType:
    return _reshape(name, "join", _elements("IN", type, n), [Pin("OUT", ArrayType(type, 0, n - 1))])


def _array_demux(name: str, type: DataType, n: int) -> BlockType:
    return _reshape(name, "spread", [Pin("IN", ArrayType(type, 0, n - 1))], _elements("OUT", type, n))


def _resolve(text: str, library: "Library") -> DataType:
    try:
        type = library.resolver.namespace().data_type(text)
    except ModelError as error:
        raise ValueError("; ".join(problem.message for problem in error.problems)) from error
    if not is_concrete(type):
        raise ValueError(f"{type} is a family of types; name one of them")
    return type


def _of_named_type(build: Callable[..., BlockType], name: str, *arguments: Any) -> Configured:
    """The name ends in a data type, which only the instance's library can resolve."""
    *counts, text = arguments
    return Configured(name, (), lambda _, library: build(name, _resolve(text, library), *counts))


def _of_attribute(build: Callable[[str, DataType], BlockType], attribute: str, name: str) -> Configured:
    """An attribute of the instance names the data type. Only F_MOVE can do without one."""

    def configure(given: Mapping[str, str], library: "Library") -> Definition:
        text = given.get(attribute, "")
        if text and not isinstance(BUILTIN_TYPES.get(text.upper()), Generic):
            type = _resolve(text, library)
            return build(f"{name}_1{type}", type)
        if build is _move:
            return function_block(name, "MOVE", "IN:ANY", "ANY")
        raise ValueError(f"it needs a struct type: set its {attribute}, or write {name}_1MyStruct")

    return Configured(name, (attribute,), configure)


def _of_array(build: Callable[..., BlockType], name: str, suffix: str) -> Configured | None:
    """Its count is a length, not a number of pins, so only the limit on arrays applies."""
    match = re.fullmatch(r"0*([1-9][0-9]{0,8})_(.+)", suffix)
    return match and _of_named_type(build, name, f"ARRAY[0..{int(match[1]) - 1}] OF {match[2]}")


class _Extent(Block):
    """A bound or the length of dimension DIM of an array."""

    measure: ClassVar[str]

    def REQ(self) -> None:
        type = self.interface.input["ARR"].type
        dimensions = []
        while isinstance(type, ArrayType):
            dimensions.append(type)
            type = type.element
        if 1 <= self["DIM"] <= len(dimensions):
            self.emit("CNF", (getattr(dimensions[self["DIM"] - 1], self.measure),))
        else:
            self.report(f"ARR has {len(dimensions)} dimensions, and DIM is {self['DIM']}")
            self.emit("CNF", (0,))


def _extent(measure: str, name: str) -> BlockType:
    interface = typed(request("ARR:ANY DIM:DINT=1", "OUT:DINT"))
    return python_type(_Extent, name, interface, constants={"measure": measure})


class _Provider(Block):
    def INIT(self) -> None:
        self.emit("INITO")


def _provider(name: str, type: DataType) -> BlockType:
    array = (Pin("D1", type),)
    init, confirm = Event("INIT", ("D1",), "EInit"), Event("INITO", ("D1",), "EInit")
    return python_type(_Provider, name, Interface((init,), (confirm,), array, array, frozenset({"D1"})))


def _element(type: DataType) -> DataType:
    return type.element if isinstance(type, ArrayType) else type


class _AtIndex(Block):
    """An IN_ARRAY that is no array is reported only on REQ, because it may just not be connected yet."""

    def _position(self, index: int, array: tuple[Any, ...]) -> int | None:
        type = self.interface.input["IN_ARRAY"].type
        if not isinstance(type, ArrayType):
            self.report(f"IN_ARRAY is {type}; connect an array to it")
            return None
        return index - type.low if 0 <= index - type.low < len(array) else None


class GET_AT_INDEX(_AtIndex):
    IN_ARRAY: tuple[Any, ...] = Input(ANY)
    INDEX: int = Input(UINT)
    QO: bool = Output(BOOL)
    OUT: Any = Output(ANY)
    CNF = OutputEvent("QO", "OUT")

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        return {"OUT": _element(inputs["IN_ARRAY"])}

    @input_event("IN_ARRAY", "INDEX")
    def REQ(self) -> None:
        position = self._position(self.INDEX, self.IN_ARRAY)
        self.QO = position is not None
        if position is not None:
            self.OUT = self.IN_ARRAY[position]
        self.CNF()


class SET_AT_INDEX(_AtIndex):
    IN_ARRAY: tuple[Any, ...] = Input(ANY)
    INDEX: int = Input(UINT)
    VALUE: Any = Input(ANY)
    QO: bool = Output(BOOL)
    OUT_ARRAY: tuple[Any, ...] = Output(ANY)
    CNF = OutputEvent("QO", "OUT_ARRAY")
    convert: ClassVar[Callable[[Any], Any]]

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        return {"OUT_ARRAY": inputs["IN_ARRAY"]}

    @classmethod
    def prepare(cls) -> None:
        types = {pin.name: pin.type for pin in cls.interface.inputs}
        cls.convert = staticmethod(_converter(types["VALUE"], _element(types["IN_ARRAY"])))

    @input_event("IN_ARRAY", "INDEX", "VALUE")
    def REQ(self) -> None:
        position = self._position(self.INDEX, self.IN_ARRAY)
        self.QO = position is not None
        if position is not None:
            self.OUT_ARRAY = _replaced(self.IN_ARRAY, [position], type(self).convert(self.VALUE))
        self.CNF()


def _converter(source: DataType, target: DataType) -> Callable[[Any], Any]:
    return converter(source, target) or (lambda value: value)


def _replaced(whole: Any, path: Sequence[int], value: Any) -> Any:
    if not path:
        return value
    return (*whole[: path[0]], _replaced(whole[path[0]], path[1:], value), *whole[path[0] + 1 :])


class _Member(Block):
    """The member is named at run time, as `a.b`, so a wrong name or type can only be reported then."""

    def _find(self) -> tuple[list[int], DataType]:
        type, path = self.interface.input["in_struct"].type, []
        for name in self["member"].split("."):
            if not isinstance(type, StructType) or (position := type.index(name)) is None:
                raise TypeError(f"{type} has no member '{name}'")
            path.append(position)
            type = type.members[position].type
        return path, type


class _GetMember(_Member):
    def REQ(self) -> None:
        try:
            path, type = self._find()
            value = self["in_struct"]
            for position in path:
                value = value[position]
            result = True, _converter(type, self.interface.output["output"].type)(value)
        except TypeError as error:
            self.report(f"cannot read '{self['member']}': {error}")
            result = False, self["output"]
        self.emit("CNF", result)


def _get_member(name: str) -> Template:
    declared = pins(
        "REQ(member,in_struct)", "CNF(QO,output)", "in_struct:ANY member:STRING", "QO:BOOL output:ANY"
    )

    def build(types: Mapping[str, DataType]) -> BlockType:
        output = types.get("output") or _widest_member(types["in_struct"])
        return python_type(_GetMember, name, typed(declared, {**types, "output": output}))

    return Template(name, typed(declared), build)


def _widest_member(type: DataType) -> DataType:
    """The type of an output that leads to no typed input: the members' type that holds most of the others."""
    leaves = _leaves(type) or [DINT]
    return max(leaves, key=lambda target: sum(widens(source, target) for source in leaves))


def _leaves(type: DataType) -> list[DataType]:
    if not isinstance(type, StructType):
        return [type]
    return list(dict.fromkeys(leaf for member in type.members for leaf in _leaves(member.type)))


class SET_STRUCT_VALUE(_Member):
    in_struct: Any = Input(ANY)
    member: str = Input(STRING)
    element_value: Any = Input(ANY)
    out_struct: Any = Output(ANY)
    CNF = OutputEvent("out_struct")

    @classmethod
    def output_types(cls, inputs: Mapping[str, DataType]) -> Mapping[str, DataType]:
        return {"out_struct": inputs["in_struct"]}

    @input_event("member", "in_struct", "element_value")
    def REQ(self) -> None:
        try:
            path, type = self._find()
            value = _converter(self.interface.input["element_value"].type, type)(self.element_value)
            self.out_struct = _replaced(self.in_struct, path, value)
        except TypeError as error:
            self.report(f"cannot write '{self.member}': {error}")
            self.out_struct = self.in_struct
        self.CNF()


BLOCKS: Table = {
    "F_MOVE": partial(_of_attribute, _move, "DataType"),
    "F_MOVE_1{text}": partial(_of_named_type, _move),
    "STRUCT_MUX": partial(_of_attribute, _struct_mux, "StructuredType"),
    "STRUCT_MUX_1{text}": partial(_of_named_type, _struct_mux),
    "STRUCT_DEMUX": partial(_of_attribute, _struct_demux, "StructuredType"),
    "STRUCT_DEMUX_1{text}": partial(_of_named_type, _struct_demux),
    "ARRAY2ARRAY_{text}": partial(_of_array, _move),
    "PROVIDE_ARR_{text}": partial(_of_array, _provider),
    "VALUES2ARRAY_{n}_{text}": partial(_of_named_type, _array_mux),
    "ARRAY2VALUES_{n}_{text}": partial(_of_named_type, _array_demux),
    "F_LEN_ARRAY": partial(_extent, "length"),
    "F_LOWER_BOUND": partial(_extent, "low"),
    "F_UPPER_BOUND": partial(_extent, "high"),
    "GET_AT_INDEX": lambda _: GET_AT_INDEX,
    "SET_AT_INDEX": lambda _: SET_AT_INDEX,
    "GET_STRUCT_VALUE": _get_member,
    "SET_STRUCT_VALUE": lambda _: SET_STRUCT_VALUE,
}
