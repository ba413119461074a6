"""Checks what a VAR section says: types and initial values."""

from iec61499.datatypes import DINT, ArrayType, Elementary, Kind, sized_string
from iec61499.st.context import Context
from iec61499.st.expressions import check_constant
from iec61499.st.operations import unknown
from iec61499.st.syntax import Mistake, Node
from iec61499.st.tree import Constant


def check_type(node: Node, context: Context) -> Constant:
    """A type, as the value that its variables start with; ANY after a mistake."""
    return context.attempt(node, lambda: _type(node, context), None) or Constant(unknown().type, None)


def _type(node: Node, context: Context) -> Constant | None:
    if node.kind == "array_type":
        return _array_type(node, context)
    named = context.namespace.named_type(node.children[0].text)
    if node.kind == "named":
        return named
    type, detail = named.type, node.children[1]
    if isinstance(type, Elementary) and type.kind is Kind.STRING:
        length = check_constant(detail, context, DINT)
        return None if length is None else Constant(sized_string(type, length), "")
    if detail.kind != "range" or type.kind not in (Kind.SIGNED, Kind.UNSIGNED):
        raise Mistake(f"{type} takes no length; write an array like ARRAY[0..9] OF {type}")
    low, _ = (check_constant(bound, context, type) for bound in detail.children)
    return None if low is None else Constant(type, low)


def _array_type(node: Node, context: Context) -> Constant | None:
    result = check_type(node.children[1], context)
    for span in reversed(node.children[0].children):
        if span.kind == "STAR":
            result = Constant(ArrayType(result.type), ())
            continue
        bounds = [
            check_constant(end, context, DINT) for end in (span.children if span.kind == "range" else [span])
        ]
        if None in bounds:
            return None
        low, high = bounds if len(bounds) == 2 else (0, bounds[0] - 1)
        result = Constant(ArrayType(result.type, low, high), (result.value,) * (high - low + 1))
    return result
