"""Writes expressions, and assignments to variables and their parts."""

import ast
from collections.abc import Callable, Sequence

from iec61499.conversions import INTEGERS
from iec61499.datatypes import BOOL, ArrayType, DataType, Elementary, Kind, StructType, Value
from iec61499.st import runtime
from iec61499.st.emit import flow
from iec61499.st.emit.arithmetic import WHOLE, Code, inline, is_modular, modular, of_type, wrapped
from iec61499.st.emit.frame import Frame
from iec61499.st.emit.nodes import (
    assign,
    between,
    binary,
    call,
    choose,
    compare,
    item,
    pack,
    plus,
    span,
    when,
)
from iec61499.st.tree import (
    Aggregate,
    Apply,
    Call,
    Constant,
    Convert,
    Element,
    Expression,
    Field,
    Part,
    Steps,
    Symbol,
)

_SPELLED_OUT_MAX = 8  # a longer tuple is copied by slices, and as a constant is no part of the code


def emit(expression: Expression, frame: Frame) -> Code:
    type = expression.type
    match expression:
        case Constant(value=value):
            node = _constant(type, value, frame)
            return Code(node, value, value) if type.kind in WHOLE else Code(node)
        case Symbol() if expression in frame.ranges:
            return Code(frame.load(expression), *frame.ranges[expression])
        case Symbol():
            return of_type(frame.load(expression), type)
        case Field():
            return of_type(item(emit(expression.base, frame).node, expression.position), type)
        case Element() | Part():
            return of_type(_read(expression, frame), type)
        case Aggregate():
            return Code(pack([code.node for code in _operands(expression.items, frame)]))
        case Convert():
            return _convert(expression, frame)
        case Apply():
            return _apply(expression, frame)
        case Call():
            arguments = [code.node for code in _operands(expression.arguments, frame)]
            function, environment = frame.emitter.procedure(expression.procedure), frame.environment
            hidden = (frame.budget, plus(frame.depth, 1), environment.report, environment.now)
            return of_type(call(function, *hidden, *arguments), type)
        case Steps():
            flow.Flow(frame).write(expression.body)
            return emit(expression.value, frame)
    return Code(ast.Constant(None))  # of a generic type: it is checked, but never run


def _constant(type: DataType, value: Value, frame: Frame) -> ast.expr:
    return frame.emitter.reference(value) if type.size > _SPELLED_OUT_MAX else ast.Constant(value)


def _operands(
    operands: Sequence[Expression], frame: Frame, write: Callable[[Expression, Frame], Code] = emit
) -> list[Code]:
    """From left to right: what stands before an operand with effects is evaluated ahead of it."""
    last = max((at for at, operand in enumerate(operands) if operand.has_effects), default=0)
    codes = []
    for at, operand in enumerate(operands):
        code = write(operand, frame)
        codes.append(code._replace(node=frame.keep(code.node)) if at < last else code)
    return codes


def _convert(conversion: Convert, frame: Frame) -> Code:
    source, target = conversion.operand.type, conversion.type
    code = emit(conversion.operand, frame)
    if isinstance(target, Elementary) and {source.kind, target.kind} <= INTEGERS:
        return wrapped(code, target, frame)
    return of_type(
        frame.call(conversion.conversion, code.node) if conversion.conversion else code.node, target
    )


def _unwrapped(operation: Apply, frame: Frame) -> Code:
    def operand(value: Expression, frame: Frame) -> Code:
        if isinstance(value, Apply) and value.type == operation.type and is_modular(value):
            return _unwrapped(value, frame)
        return emit(value, frame)

    return modular(operation.name, _operands(operation.arguments, frame, operand))


def _apply(operation: Apply, frame: Frame) -> Code:
    type, overload = operation.type, operation.overload
    if isinstance(type, Elementary) and is_modular(operation):
        return wrapped(_unwrapped(operation, frame), type, frame)
    if overload.clock:
        return of_type(frame.call(overload.call, frame.environment.now), type)
    operands = _operands(operation.arguments, frame)
    if code := inline(operation, operands, frame):
        return code
    function = frame.emitter.reference(overload.call)
    return of_type(
        frame.reporting(runtime.guarded, operation.place, function, *(o.node for o in operands)), type
    )


def _bounds(access: Element | Part, container: ast.expr, frame: Frame) -> tuple[int, int | ast.expr]:
    whole = access.base.type
    if isinstance(whole, ArrayType):
        return whole.low, plus(frame.call(len, container), -1) if whole.high is None else whole.high
    assert isinstance(whole, Elementary) and isinstance(access.type, Elementary)
    return (
        (0, whole.bits // access.type.bits - 1)
        if isinstance(access, Part)
        else (1, frame.call(len, container))
    )


def _is_inside(index: Code, low: int, high: int | ast.expr) -> bool:
    return isinstance(high, int) and low <= index.low and index.high <= high


def _select(access: Element | Part, container: ast.expr, offset: ast.expr) -> ast.expr:
    if isinstance(access, Element):
        return item(container, offset)
    assert isinstance(access.type, Elementary)
    bits = binary(binary(container, ast.RShift, _shift(access.type, offset)), ast.BitAnd, access.type.high)
    return compare(bits, ast.Eq, 1) if access.type == BOOL else bits


def _shift(part: Elementary, offset: ast.expr) -> ast.expr:
    return offset if part == BOOL else binary(offset, ast.Mult, part.bits)


def _read(access: Element | Part, frame: Frame) -> ast.expr:
    """An index out of range is reported, and reads the type's default value."""
    base, index = _operands((access.base, access.index), frame)
    container_first, container = frame.twice(base.node)
    low, high = _bounds(access, container, frame)
    if _is_inside(index, low, high):
        return _select(access, base.node, plus(index.node, -low))
    first, again = frame.twice(index.node)
    inside = between(low, first, high)
    if container is not container_first:
        inside = ast.BoolOp(ast.And(), [compare(container_first, ast.IsNot, None), inside])
    default = _constant(access.type, access.type.default, frame)
    fault = frame.reporting(runtime.outside, access.place, again, low, high, default)
    return choose(inside, _select(access, container, plus(again, -low)), fault)


def emit_assignment(target: Expression, value: Expression, frame: Frame) -> None:
    """Values are immutable, so a part is assigned by building the whole anew, from the inside out."""
    path: list[Element | Field | Part] = []
    while isinstance(target, Element | Field | Part):
        path.insert(0, target)
        target = target.base
    if not isinstance(target, Symbol):
        return  # a part of a generic variable: it is checked, but never run
    indexed = [step for step in path if not isinstance(step, Field)]
    new, *codes = _operands([value, *(step.index for step in indexed)], frame)
    if not path and isinstance(new.node, ast.Compare):  # CPython compares quickly only where a jump follows
        home = frame.load(target)
        frame.lines.append(when(new.node, [assign(home, True)], [assign(home, False)]))
        return
    if not path:
        frame.lines.append(assign(frame.load(target), new.node))
        return
    held = frame.keep(new.node) if any(s.index.has_effects for s in indexed) else frame.hold(new.node)
    indices = {step: c._replace(node=frame.hold(c.node)) for step, c in zip(indexed, codes, strict=True)}
    outer, container = frame.lines, frame.load(target)
    levels = []
    for step in path:
        container = frame.hold(container)
        offset = (
            ast.Constant(step.position)
            if isinstance(step, Field)
            else _enter(step, container, indices[step], frame)
        )
        levels.append((step, container, offset))
        container = (
            item(container, offset) if not isinstance(step, Part) else _select(step, container, offset)
        )
    thawed = target in frame.thawed
    for step, container, offset in reversed(levels[thawed:]):
        held = _replaced(step, container, offset, held, frame)
    frame.lines.append(assign(item(*levels[0][1:]) if thawed else frame.load(target), held))
    frame.lines = outer


def _enter(step: Element | Part, container: ast.expr, index: Code, frame: Frame) -> ast.expr:
    """The offset of a checked index. What is written next only runs if the index is in range."""
    whole = step.base.type
    low, high = _bounds(step, container, frame)
    if isinstance(whole, Elementary) and whole.kind is Kind.STRING:
        high = whole.length
    if not _is_inside(index, low, high):
        fault = frame.reporting(runtime.outside, step.place, index.node, low, high, None)
        check = ast.If(between(low, index.node, high), [], [ast.Expr(fault)])
        frame.lines.append(check)
        frame.lines = check.body
    return plus(index.node, -low)


def _replaced(
    step: Expression, container: ast.expr, offset: ast.expr, new: ast.expr, frame: Frame
) -> ast.expr:
    assert isinstance(step, Element | Field | Part)
    whole = step.base.type
    if isinstance(step, Part):
        assert isinstance(whole, Elementary) and isinstance(step.type, Elementary)
        shift = _shift(step.type, offset)
        others = binary(
            container, ast.BitAnd, ast.UnaryOp(ast.Invert(), binary(step.type.high, ast.LShift, shift))
        )
        bits = binary(others, ast.BitOr, binary(new, ast.LShift, shift))
        return wrapped(Code(bits, 2 * whole.low, (1 << whole.bits) - 1), whole, frame).node
    if whole.kind is Kind.STRING:
        return frame.call(runtime.with_character, container, offset, new)
    length = len(whole.members) if isinstance(whole, StructType) else getattr(whole, "length", None)
    if isinstance(offset, ast.Constant) and whole.depth and length and length <= _SPELLED_OUT_MAX:
        return pack([new if at == offset.value else item(container, at) for at in range(length)])
    return binary(
        binary(span(container, None, offset), ast.Add, pack([new])),
        ast.Add,
        span(container, plus(offset, 1), None),
    )
