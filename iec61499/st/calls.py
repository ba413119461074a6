"""Checks calls: of standard functions, of the user's functions and methods, and of inner blocks."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from iec61499.datatypes import DINT, ArrayType, DataType, StructType, is_concrete
from iec61499.errors import suggest
from iec61499.functions import Function, Overload, find_function, function_names
from iec61499.literals.scalars import brief
from iec61499.st import expressions
from iec61499.st.context import Context
from iec61499.st.operations import apply, assignment, convert, is_generic, is_unknown, operate, unknown
from iec61499.st.syntax import Mistake, Node
from iec61499.st.tree import (
    Apply,
    Assign,
    Call,
    Constant,
    Evaluate,
    Expression,
    Field,
    Statement,
    Steps,
    Symbol,
)

if TYPE_CHECKING:
    from iec61499.st.units import Parameter, Unit

NOTHING = StructType("the result of a call that gives none", ())


def check_call(
    callee: Node, arguments: Sequence[Node], context: Context, expected: DataType | None
) -> Expression:
    """A block's methods hide the project's functions, and those the standard ones.

    An algorithm takes no arguments, so one that is named SQRT does not hide the function.
    """
    name = expressions.dotted_name(callee)
    if not name:
        raise Mistake("only a function or a method can be called")
    key = name.upper().removeprefix("THIS.")
    own = context.members.units.get(key)
    if own and (own.parameters or not arguments):
        return _call_unit(own, arguments, context)
    if "." not in name and (unit := context.namespace.function(name)):
        return _call_unit(unit, arguments, context)
    if key in ("LOWER_BOUND", "UPPER_BOUND"):
        return _bound(key, _bind(key, ("ARR", "DIM"), (), arguments), context)
    if function := find_function(name.rpartition("::")[2]):
        return _call_standard(function, arguments, context, expected, callee.line)
    if own:
        return _call_unit(own, arguments, context)
    known = [unit.name for unit in context.members.units.values()]
    hint = context.namespace.hint("function", name, [*known, *function_names()])
    raise Mistake(f"unknown function {brief(name)}{hint}")


def _bind(
    name: str, inputs: Sequence[str], outputs: Sequence[str], arguments: Sequence[Node]
) -> dict[str, Node]:
    """The argument of each parameter that is given one. Those without a name go in order, outputs last."""
    order = [*inputs, *outputs]
    spellings = {parameter.upper(): parameter for parameter in order}
    bound: dict[str, Node] = {}
    for position, argument in enumerate(arguments):
        if argument.kind in ("input", "output"):
            label, value = argument.children
            if label.kind == "unary" and label.children[0].kind == "NOT" and argument.kind == "output":
                label, value = label.children[1], Node("negated", (value,), line=value.line)
            parameter = spellings.get(label.text.upper())
            if parameter is None or label.kind != "NAME":
                raise Mistake(
                    f"{name} has no parameter {brief(label.text)}{suggest(brief(label.text), order)}"
                )
            if (parameter in outputs) != (argument.kind == "output"):
                raise Mistake(
                    f"write {parameter} {'=>' if parameter in outputs else ':='} in this call of {name}"
                )
        elif position < len(order):
            parameter, value = order[position], argument
        else:
            raise Mistake(
                f"{name} takes {len(order)} argument{'s' * (len(order) != 1)}, not {len(arguments)}"
            )
        if parameter in bound:
            raise Mistake(f"{parameter} is given twice in this call of {name}")
        bound[parameter] = value
    return bound


def _required(name: str, parameters: Sequence[str], bound: dict[str, Node]) -> list[Node]:
    if missing := [parameter for parameter in parameters if parameter not in bound]:
        raise Mistake(f"{name} needs a value for {', '.join(missing)}")
    return [bound[parameter] for parameter in parameters]


def _call_standard(
    function: Function, arguments: Sequence[Node], context: Context, expected: DataType | None, line: int
) -> Expression:
    inputs = list(function.inputs)
    if function.extensible:
        last = int(re.sub(r"\D", "", inputs[-1]))
        inputs += [f"IN{last + 1 + extra}" for extra in range(len(arguments) - len(inputs))]
    bound = _bind(function.name, inputs, function.outputs, arguments)
    alike = range(len(inputs))[slice(*function.alike)]
    values: list[Expression] = []
    for at, node in enumerate(_required(function.name, inputs, bound)):
        values.append(expressions.check(node, context, expected if at in alike else None))
    result = apply(function, values, expected, context.findings.at(line))
    if not function.outputs or is_unknown(result):
        return result
    return _with_outputs(result, [bound.get(name) for name in function.outputs], context, has_result=False)


def _bound(name: str, bound: dict[str, Node], context: Context) -> Expression:
    array_node, dimension_node = _required(name, ("ARR", "DIM"), bound)
    array = expressions.check(array_node, context)
    dimension = expressions.check_constant(dimension_node, context, DINT)
    if dimension is None or is_unknown(array):
        return unknown()
    type = array.type
    for _ in range(min(dimension - 1, type.depth)):
        type = type.element if isinstance(type, ArrayType) else type
    if dimension < 1 or not isinstance(type, ArrayType):
        raise Mistake(f"{array.type} has no dimension {dimension}")
    if name == "LOWER_BOUND" or type.high is not None:
        return Constant(DINT, type.low if name == "LOWER_BOUND" else type.high)

    def last_index(items: Sequence[object]) -> int:
        for _ in range(dimension - 1):
            items = row if items and isinstance(row := items[0], tuple) else ()
        return len(items) - 1

    overload = Overload((array.type,), DINT, last_index)
    return Apply(DINT, f"{name} {dimension}", overload, (array,), context.findings.at(array_node.line))


def _call_unit(unit: "Unit", arguments: Sequence[Node], context: Context) -> Expression:
    inputs = [p for p in unit.parameters if p.section != "VAR_OUTPUT"]
    outputs = [p for p in unit.parameters if p.section != "VAR_INPUT"]
    # As in 4diac, arguments without a name fill the in-outs after all inputs, wherever those are declared.
    in_order = [p.name for p in sorted(inputs, key=lambda p: p in outputs)]
    bound = _bind(unit.name, in_order, [p.name for p in outputs if p not in inputs], arguments)
    _required(unit.name, [p.name for p in inputs if p in outputs and p.pin is None], bound)
    given = {p.name: _argument(p, bound[p.name], context) for p in inputs if p.name in bound}
    if unit.is_event:
        return _call_event(unit, given, bound, context)
    values = [given.get(p.name) or p.initial for p in inputs]
    _required(unit.name, [p.name for p in inputs if is_generic(p.type)], bound)
    if is_unknown(*values):
        return unknown()
    types = [_specialised(p.type, value.type) for p, value in zip(inputs, values, strict=True)]
    procedure = unit.procedure(tuple(types))
    call = Call(procedure.result.type, procedure, tuple(map(convert, values, types)))
    if is_unknown(call):
        raise Mistake(f"the arguments of {unit.name} do not tell the type of its result")
    if not outputs:
        return call
    targets = [None] * (unit.result is not None) + [bound.get(p.name) for p in outputs]
    return _with_outputs(call, targets, context, has_result=unit.result is not None)


def _argument(parameter: "Parameter", node: Node, context: Context) -> Expression:
    value = expressions.check(node, context, parameter.type)
    if is_unknown(value):
        return value
    return context.attempt(node, lambda: convert(value, _specialised(parameter.type, value.type)), unknown())


def _specialised(declared: DataType, given: DataType) -> DataType:
    """The type that a parameter has in one call: ANY and `ARRAY[*]` take on that of the argument."""
    if is_concrete(declared):
        return declared
    if isinstance(declared, ArrayType) and isinstance(given, ArrayType):
        bounds = given if declared.high is None else declared
        return ArrayType(_specialised(declared.element, given.element), bounds.low, bounds.high)
    if given.kind not in getattr(declared, "kinds", ()):
        raise Mistake(f"expected {declared}, not {given}")
    return given


def _call_event(
    unit: "Unit", given: dict[str, Expression], bound: dict[str, Node], context: Context
) -> Expression:
    """An inner block keeps its pins between calls: they are set before its event, and read after it."""
    pins = {p.name: p.pin for p in unit.parameters if p.pin is not None}
    body: list[Statement] = [Assign(pins[name], value) for name, value in given.items()]
    body.append(Evaluate(Call(NOTHING, unit.procedure(()), ())))
    taken = [p.name for p in unit.parameters if p.section != "VAR_INPUT" and p.name in bound]
    body += [_output(bound[name], pins[name], context) for name in taken]
    return Steps(NOTHING, tuple(body), Constant(NOTHING, ()))


def _with_outputs(
    call: Expression, targets: Sequence[Node | None], context: Context, has_result: bool
) -> Expression:
    """`call` gives a struct: its result first, if it has one, then a member for each output."""
    assert isinstance(call.type, StructType)
    whole = call if not any(targets) else Symbol(call.type, "outputs")
    fields = [Field(member.type, whole, at) for at, member in enumerate(call.type.members)]
    if whole is call and has_result:
        return fields[0]
    body = [Evaluate(call) if whole is call else Assign(whole, call)]
    body += [_output(target, value, context) for target, value in zip(targets, fields, strict=True) if target]
    result = fields[0] if has_result else Constant(NOTHING, ())
    return Steps(result.type, tuple(body), result)


def _output(node: Node, value: Expression, context: Context) -> Assign:
    if node.kind == "negated":
        node, value = node.children[0], operate("NOT", [value], None, context.findings.at(node.line))
    target = expressions.check_target(node, context)
    return assignment(target, value)
