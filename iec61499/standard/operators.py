"""The standard functions of IEC 61131-3 as blocks, and the blocks that pass a value on or select one.

A function's block is the typed tree of its call in Structured Text, so the two cannot differ, and needs no
parser.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from iec61499.block import Block
from iec61499.compiler.chart import Chart, State
from iec61499.compiler.declared import charted_type
from iec61499.compiler.python import python_type
from iec61499.datatypes import BUILTIN_TYPES, DataType, Kind, is_concrete
from iec61499.definitions import Definition, Template
from iec61499.errors import NOWHERE
from iec61499.functions import Function, find_function
from iec61499.literals import format_literal
from iec61499.network import BlockType, Interface
from iec61499.st.operations import applied, convert
from iec61499.st.tree import Assign, Routine, Symbol
from iec61499.standard.declare import Table, numbered, pins, request, typed
from iec61499.values import common_type, converter


def _function_type(name: str, function: Function, interface: Interface) -> BlockType:
    """The block that `OUT := function(inputs)` would give."""
    inputs = [Symbol(pin.type, pin.name, stored=True) for pin in interface.inputs]
    output = Symbol(interface.output["OUT"].type, "OUT", stored=True)
    overload = function.resolve([each.type for each in inputs], output.type)
    arguments = [convert(*pair, generic=True) for pair in zip(inputs, overload.parameters, strict=True)]
    value = convert(applied(function.name, overload, arguments, NOWHERE), output.type, generic=True)
    state = State("REQ", [Routine((Assign(output, value),)), *interface.event_outputs])
    return charted_type(name, NOWHERE, interface, (), Chart([state], {"REQ": 0}))


def function_block(name: str, function: str, inputs: str, output: str) -> Definition:
    declared = request(inputs, f"OUT:{output}")
    interface, found = typed(declared), find_function(function)
    assert found is not None, function

    def build(types: Mapping[str, DataType]) -> BlockType:
        arguments = [types.get(pin.name, pin.type) for pin in interface.inputs]
        result = interface.output["OUT"].type
        if not is_concrete(result):
            result = found.resolve(arguments, types.get("OUT")).result
        return _function_type(name, found, typed(declared, {**types, "OUT": result}))

    generic = not all(is_concrete(pin.type) for pin in interface.inputs)
    return Template(name, interface, build) if generic else build({})


def _extensible(name: str, n: int, function: str, type: str) -> Definition | None:
    return function_block(name, function, f"{numbered('IN{}', n)}:{type}", type) if n > 1 else None


def _conversion(name: str, function: str) -> Definition | None:
    types = re.fullmatch(r"(\w+?)(?:_BCD|_IN_[MUN]?S)?_(?:TO|AS)_(?:BCD_)?(\w+)", function.upper())
    if types and all(type in BUILTIN_TYPES for type in types.groups()) and find_function(function):
        return function_block(name.upper(), function.upper(), f"IN:{types[1]}", types[2])
    return None


class _Selector(Block):
    """Puts the inputs of whichever event came on the last outputs of its one output event."""

    first: ClassVar[tuple[Any, ...]] = ()
    converters: ClassVar[Mapping[str, list[Callable[[Any], Any] | None]]]

    @classmethod
    def prepare(cls) -> None:
        outputs = cls.interface.outputs[len(cls.first) :]
        cls.converters = {
            event.name: [
                converter(cls.interface.input[source].type, target.type)
                for source, target in zip(event.with_, outputs, strict=True)
            ]
            for event in cls.interface.event_inputs
        }

    def on_event(self, event: str) -> None:
        pairs = zip(self.converters[event], self.sampled(event), strict=True)
        values = [convert(value) if convert else value for convert, value in pairs]
        self.emit(self.interface.event_outputs[0].name, (*self.first, *values))


def _selector(name: str, *notation: str, first: tuple[Any, ...] = ()) -> Template:
    declared = pins(*notation)

    def build(types: Mapping[str, DataType]) -> BlockType:
        outputs = {}
        columns = zip(*(event.with_ for event in declared.event_inputs), strict=True)
        for output, column in zip(declared.outputs[len(first) :], columns, strict=True):
            common = common_type([types[pin] for pin in column])
            if common is None:
                found = ", ".join(f"{pin} is {types[pin]}" for pin in column)
                raise TypeError(f"no type of {output.name} holds all its inputs: {found}; convert them first")
            outputs[output.name] = common
        return python_type(_Selector, name, typed(declared, {**types, **outputs}), constants={"first": first})

    return Template(name, typed(declared), build)


def _select_by_event(name: str, n: int) -> Template:
    inputs = numbered("IN{}", n, 0)
    return _selector(name, numbered("REQ{}(IN{})", n, 0, " "), "CNF(OUT)", f"{inputs}:ANY", "OUT:ANY")


def _multiplex_by_event(name: str, n: int, width: int) -> Template:
    rows = [numbered(f"IN_{k}_{{}}", width) for k in range(1, n + 1)]
    outputs = numbered("OUT_{}", width)
    return _selector(
        name,
        " ".join(f"EI{k}({row})" for k, row in enumerate(rows, 1)),
        f"EO(QO,STATUS,{outputs})",
        f"{','.join(rows)}:ANY",
        f"QO:BOOL STATUS:WSTRING {outputs}:ANY",
        first=(True, "OK"),
    )


class _AppendString(Block):
    def REQ(self) -> None:
        texts = (
            value if pin.type.kind in (Kind.STRING, Kind.CHAR) else format_literal(pin.type, value)
            for pin, value in zip(self.interface.inputs, self.sampled("REQ"), strict=True)
        )
        self.emit("CNF", ("".join(texts),))


# The functions whose blocks are named F_<function>, by their inputs and the type of their output.
_FUNCTIONS = (
    ("ADD SUB", "IN1,IN2:ANY_MAGNITUDE", "ANY_MAGNITUDE"),
    ("MUL DIV", "IN1,IN2:ANY_NUM", "ANY_NUM"),
    ("MOD", "IN1,IN2:ANY_INT", "ANY_NUM"),
    ("EXPT", "IN1,IN2:ANY_REAL", "ANY_REAL"),
    ("ABS", "IN:ANY_NUM", "ANY_NUM"),
    ("SQRT LN LOG EXP SIN COS TAN ASIN ACOS ATAN", "IN:ANY_REAL", "ANY_REAL"),
    ("TRUNC", "IN:ANY_REAL", "ANY_INT"),
    ("AND OR XOR", "IN1,IN2:ANY_BIT", "ANY_BIT"),
    ("NOT", "IN:ANY_BIT", "ANY_BIT"),
    ("SHL SHR ROL ROR", "IN:ANY_BIT N:ANY_INT", "ANY_BIT"),
    ("EQ NE GT GE LT LE", "IN1,IN2:ANY_ELEMENTARY", "BOOL"),
    ("MIN MAX", "IN1,IN2:ANY_ELEMENTARY", "ANY_ELEMENTARY"),
    ("LIMIT", "MN,IN,MX:ANY_ELEMENTARY", "ANY_ELEMENTARY"),
    ("SEL", "G:BOOL IN0,IN1:ANY", "ANY"),
    ("LEN", "IN:ANY_STRING", "ANY_INT"),
    ("FIND", "IN1,IN2:ANY_STRING", "ANY_INT"),
    ("CONCAT", "IN1,IN2:ANY_STRING", "ANY_STRING"),
    ("LEFT RIGHT", "IN:ANY_STRING L:ANY_INT", "ANY_STRING"),
    ("MID DELETE", "IN:ANY_STRING L,P:ANY_INT", "ANY_STRING"),
    ("INSERT", "IN1,IN2:ANY_STRING P:ANY_INT", "ANY_STRING"),
    ("REPLACE", "IN1,IN2:ANY_STRING L,P:ANY_INT", "ANY_STRING"),
    ("CONCAT_DT", "YEAR,MONTH,DAY,HOUR,MINUTE,SECOND,MILLISECOND:DINT", "DT"),
    ("CONCAT_DATE_TOD", "IN1:DATE IN2:TOD", "DT"),
)

_ON_TIMES = {
    "F_ADD_DT_TIME": ("ADD", "IN1:DT IN2:TIME", "DT"),
    "F_ADD_TOD_TIME": ("ADD", "IN1:TOD IN2:TIME", "TOD"),
    "F_SUB_DT_TIME": ("SUB", "IN1:DT IN2:TIME", "DT"),
    "F_SUB_TOD_TIME": ("SUB", "IN1:TOD IN2:TIME", "TOD"),
    "F_SUB_DATE_DATE": ("SUB", "IN1,IN2:DATE", "TIME"),
    "F_SUB_DT_DT": ("SUB", "IN1,IN2:DT", "TIME"),
    "F_SUB_TOD_TOD": ("SUB", "IN1,IN2:TOD", "TIME"),
    "F_MULTIME": ("MUL", "IN1:TIME IN2:ANY_NUM", "TIME"),
    "F_DIVTIME": ("DIV", "IN1:TIME IN2:ANY_NUM", "TIME"),
}


def _entry(function: str, inputs: str, output: str) -> Callable[[str], Definition]:
    return partial(function_block, function=function, inputs=inputs, output=output)


BLOCKS: Table = {
    **{f"F_{name}": _entry(name, *signature) for names, *signature in _FUNCTIONS for name in names.split()},
    **{name: _entry(*signature) for name, signature in _ON_TIMES.items()},
    **{
        f"{name}2{name}": _entry("MOVE", f"IN:{name}", name)
        for name, type in BUILTIN_TYPES.items()
        if is_concrete(type)
    },
    **{
        f"{prefix}{name}_{{n}}": partial(_extensible, function=name, type=type)
        for name, type in {
            "ADD": "ANY_MAGNITUDE",
            "MUL": "ANY_NUM",
            "MIN": "ANY_ELEMENTARY",
            "MAX": "ANY_ELEMENTARY",
            "AND": "ANY_BIT",
            "OR": "ANY_BIT",
            "XOR": "ANY_BIT",
        }.items()
        for prefix in ("", "F_")  # 4diac has used both
    },
    "F_MUX_{n}": lambda name, n: function_block(name, "MUX", f"K:ANY_INT {numbered('IN{}', n)}:ANY", "ANY"),
    "F_MUX_{n}_{n}": _multiplex_by_event,
    "F_SEL_E_{n}": _select_by_event,
    # Projects that use this name may count the inputs from 1. One more input serves both ways of counting.
    "eclipse4diac::utils::selection::F_SEL_E_{n}": lambda name, n: _select_by_event(name, n + 1),
    "APPEND_STRING_{n}": lambda name, n: python_type(
        _AppendString, name, typed(request(f"{numbered('IN_{}', n)}:ANY", "OUT:STRING"))
    ),
    "F_{text}": _conversion,
}
