"""Checks expressions: from syntax to the typed tree."""

from iec61499.conversions import INTEGERS
from iec61499.datatypes import (
    BOOL,
    BYTE,
    CHAR,
    DWORD,
    LINT,
    LWORD,
    VALUE_SIZE_MAX,
    WCHAR,
    WORD,
    ArrayType,
    DataType,
    Elementary,
    EnumType,
    Kind,
    StructType,
    Value,
)
from iec61499.errors import suggest
from iec61499.literals.scalars import PREFIXES, brief, parse_scalar, split_prefix
from iec61499.st import calls
from iec61499.st.context import Context
from iec61499.st.operations import COMPARISONS, convert, is_generic, is_unknown, operate, unknown, untyped
from iec61499.st.syntax import NESTING_MAX, Mistake, Node
from iec61499.st.tree import Aggregate, Constant, Element, Expression, Field, Part, Symbol, root_of

_BINARY = {
    "+": "ADD",
    "-": "SUB",
    "*": "MUL",
    "/": "DIV",
    "**": "EXPT",
    "&": "AND",
    "=": "EQ",
    "<>": "NE",
    "<": "LT",
    ">": "GT",
    "<=": "LE",
    ">=": "GE",
}
_UNARY = {"-": "MINUS", "+": "PLUS"}
_PARTS = {"X": BOOL, "B": BYTE, "W": WORD, "D": DWORD, "L": LWORD}


def check(node: Node, context: Context, expected: DataType | None = None) -> Expression:
    """`expected` helps to read literals; the result may have another type."""
    return context.attempt(
        node, lambda: _shallow(_RULES.get(node.kind, _misplaced)(node, context, expected)), unknown()
    )


def check_as(node: Node, context: Context, type: DataType, generic: bool = False) -> Expression:
    value = check(node, context, type)
    return context.attempt(node, lambda: convert(value, type, generic), unknown())


def check_constant(node: Node, context: Context, type: DataType) -> Value:
    """The value of an expression that must be known before the code runs; None after a mistake."""
    value = check_as(node, context, type)
    if isinstance(value, Constant):
        return value.value
    if not is_unknown(value) or not context.findings.problems:
        context.findings.add(node.line, "this must be a constant")
    return None


def check_target(node: Node, context: Context) -> Expression:
    """A variable, or a part of one."""
    target = check(node, context)
    root = root_of(target)
    if isinstance(root, Symbol) or is_unknown(root):
        return target
    what = (
        f"{dotted_name(node) or 'this'} is a constant"
        if isinstance(root, Constant)
        else "this is no variable"
    )
    context.findings.add(node.line, f"{what}, so it cannot be assigned to")
    return unknown()


def dotted_name(node: Node) -> str:
    """`a.b.c`, or "" if `node` is anything else."""
    if node.kind == "member" and (base := dotted_name(node.children[0])):
        return f"{base}.{node.children[1].text}"
    return node.text if node.kind == "NAME" else ""


def _shallow(value: Expression) -> Expression:
    if value.depth > NESTING_MAX:
        raise Mistake(f"the expression is more than {NESTING_MAX} operations deep; split it into steps")
    return value


def _misplaced(node: Node, _context: Context, _expected: DataType | None) -> Expression:
    if node.kind == "error":
        return unknown()
    sign = {"range": "..", "STAR": "*", "input": ":=", "output": "=>"}[node.kind]
    raise Mistake(f"{sign} cannot stand here{'; compare with =' * (sign == ':=')}")


def _literal(node: Node, context: Context, _: DataType | None) -> Expression:
    prefix, body = split_prefix(node.text)
    if prefix and prefix.upper() not in PREFIXES:
        type = context.namespace.named_type(prefix).type
        return _enumerated(type, body) if isinstance(type, EnumType) else Constant(*parse_scalar(body, type))
    type, value = parse_scalar(node.text)
    return Constant(type, value) if prefix or type.kind in (Kind.BOOL, Kind.STRING) else untyped(value)


def _enumerated(type: EnumType, name: str) -> Constant:
    member = type.member(name)
    if member is None:
        raise Mistake(f"{type} has no value {brief(name)}{suggest(brief(name), type.members)}")
    return Constant(type, member)


def _name(node: Node, context: Context, expected: DataType | None) -> Expression:
    name, members = node.text, context.members
    if found := context.locals.get(name.upper()) or members.variables.get(name.upper()):
        return found
    values = expected.members if isinstance(expected, EnumType) else ()
    if isinstance(expected, EnumType) and expected.member(name):
        return _enumerated(expected, name)
    if found := context.namespace.global_constant(name):
        return found
    owner, _, member = name.rpartition("::")
    if owner and (declared := context.namespace.find_type(owner)) and isinstance(declared.type, EnumType):
        return _enumerated(declared.type, member)
    known = [value.name if isinstance(value, Symbol) else key for key, value in context.locals.items()]
    known += [*members.spellings, *values]
    hint = suggest(brief(name), known) or context.namespace.hint("constant", member)
    if not hint and expected is not None and expected.kind is Kind.STRING:
        hint = "; put a string in quotes of its own, as in 'text'"
    raise Mistake(f"unknown {'variable' if known and not owner else 'constant'} {brief(name)}{hint}")


def _member(node: Node, context: Context, _: DataType | None) -> Expression:
    base_node, name = node.children[0], node.children[1].text
    path, variables = dotted_name(node), context.members.variables
    head = path.partition(".")[0].upper()
    if path and head not in context.locals and head not in variables:
        key = path.upper().removeprefix("THIS.")
        if key in variables:
            return variables[key]
        if base_node.kind == "NAME":
            if head == "THIS" or any(other.startswith(f"{head}.") for other in variables):
                raise Mistake(
                    f"unknown variable {brief(path)}{suggest(brief(key), context.members.spellings)}"
                )
            if (declared := context.namespace.find_type(base_node.text)) and isinstance(
                declared.type, EnumType
            ):
                return _enumerated(declared.type, name)
    base = check(base_node, context)
    if is_unknown(base):
        return unknown()
    if not isinstance(base.type, StructType):
        raise Mistake(f"{base.type} is no struct, so it has no member {brief(name)}")
    position = base.type.index(name)
    if position is None:
        known = (member.name for member in base.type.members)
        raise Mistake(f"{base.type} has no member {brief(name)}{suggest(brief(name), known)}")
    type = base.type.members[position].type
    return Constant(type, base.value[position]) if isinstance(base, Constant) else Field(type, base, position)


def check_integer(node: Node, context: Context) -> Expression:
    value = check(node, context)
    if value.type.kind in INTEGERS or is_unknown(value):
        return value
    context.findings.add(node.line, f"expected an integer, not {value.type}")
    return unknown()


def _check_index(index: Expression, low: int, high: int | None) -> None:
    if isinstance(index, Constant) and high is not None and not low <= index.value <= high:
        raise Mistake(f"the index {index.value} is outside {low}..{high}")


def _index(node: Node, context: Context, _: DataType | None) -> Expression:
    base, place = check(node.children[0], context), context.findings.at(node.line)
    for index in [check_integer(child, context) for child in node.children[1].children]:
        type = base.type
        if is_unknown(base, index):
            return unknown()
        if isinstance(type, ArrayType):
            _check_index(index, type.low, type.high)
            if isinstance(base, Constant) and isinstance(index, Constant) and type.high is not None:
                base = Constant(type.element, base.value[index.value - type.low])
            else:
                base = Element(type.element, base, index, place)
        elif isinstance(type, Elementary) and type.kind is Kind.STRING:
            _check_index(index, 1, type.length)
            base = Element(CHAR if type.bits == 8 else WCHAR, base, index, place)
        else:
            raise Mistake(f"{type} is no array, so it takes no index")
    return base


def _part(node: Node, context: Context, _: DataType | None, arguments: Node | None = None) -> Expression:
    """`word.3`, `word.%B1`, `word.%X(i)` and `word.(i)`."""
    base, selector = check(node.children[0], context), node.children[1]
    text = selector.text.upper().lstrip(".%")
    type, digits = _PARTS.get(text[:1], BOOL), text.lstrip("XBWDL")
    arguments = selector if node.kind == "bit" else arguments
    if arguments is None:
        index: Expression = Constant(*parse_scalar(digits, LINT))
    elif digits or len(arguments.children) != 1:
        raise Mistake("select a part like word.%X3 or word.%X(i)")
    else:
        index = check_integer(arguments.children[0], context)
    if is_unknown(base, index):
        return unknown()
    whole = base.type
    if not isinstance(whole, Elementary) or whole.kind not in INTEGERS or whole.bits < type.bits:
        raise Mistake(f"{whole} has no part of type {type}")
    _check_index(index, 0, whole.bits // type.bits - 1)
    if isinstance(base, Constant) and isinstance(index, Constant):
        bits = base.value >> index.value * type.bits & type.high
        return Constant(type, bool(bits) if type == BOOL else bits)
    return Part(type, base, index, context.findings.at(node.line))


def _operate(
    name: str, operands: list[Expression], node: Node, context: Context, expected: DataType | None
) -> Expression:
    place = context.findings.at(node.line)
    try:
        return _shallow(operate(name, operands, expected, place))
    except Mistake as mistake:
        context.findings.add(node.line, str(mistake).replace(f"{name} cannot", f"{node.text} cannot", 1))
        return unknown()


def _unary(node: Node, context: Context, expected: DataType | None) -> Expression:
    sign, operand = node.children
    return _operate(
        _UNARY.get(sign.text, "NOT"), [check(operand, context, expected)], sign, context, expected
    )


def _row(node: Node, context: Context, expected: DataType | None) -> Expression:
    signs = node.children[1::2]
    names = [_BINARY.get(sign.text, sign.text.upper()) for sign in signs]
    compares = names[0] in COMPARISONS
    left = check(node.children[0], context, None if compares else expected)
    if names[0] in ("AND", "OR") and left.type == BOOL:  # one operation, however long the row
        others = [check(operand, context, expected) for operand in node.children[2::2]]
        return _operate(names[0], [left, *others], signs[0], context, expected)
    for name, sign, operand in zip(names, signs, node.children[2::2], strict=True):
        hint = (None if isinstance(left.type, Elementary) else left.type) if compares else expected
        left = _operate(name, [left, check(operand, context, hint)], sign, context, expected)
    return left


def _group(node: Node, context: Context, expected: DataType | None) -> Expression:
    """Brackets around an expression, or around the members of a struct."""
    items = node.children[-1].children
    if len(node.children) == 2:
        expected = context.namespace.named_type(node.children[0].text[:-1]).type
    if len(items) == 1 and items[0].kind != "input":
        if expected is not None and len(node.children) == 2:
            return check_as(items[0], context, expected)
        return check(items[0], context, expected)
    if expected is not None and is_generic(expected) and context.findings.problems:
        return unknown()
    if not isinstance(expected, StructType):
        if len(items) == 1 and expected in (None, BOOL):
            raise Mistake(":= cannot stand here; compare with =")
        raise Mistake(f"a struct is no {expected}" if expected else "name the struct: Type#(member := value)")
    given: dict[int, Expression] = {}
    for item in items:
        if item.kind != "input":
            raise Mistake("give the members of a struct like (member := value)")
        name = brief(item.children[0].text)
        position = expected.index(item.children[0].text)
        if position is None:
            raise Mistake(
                f"{expected} has no member {name}{suggest(name, (m.name for m in expected.members))}"
            )
        if position in given:
            raise Mistake(f"the member {name} is given twice")
        given[position] = check_as(item.children[1], context, expected.members[position].type)
    values = [given.get(at) or Constant(m.type, m.initial) for at, m in enumerate(expected.members)]
    return _aggregate(expected, values)


def _aggregate(type: DataType, items: list[Expression]) -> Expression:
    distinct = set(items)
    if is_unknown(*distinct):
        return unknown()
    values = tuple([item.value for item in items if isinstance(item, Constant)])
    return Constant(type, values) if len(values) == len(items) else Aggregate(type, tuple(items))


def _array(node: Node, context: Context, expected: DataType | None) -> Expression:
    """`[1, 2, 3(0)]`. The rows of a matrix may be nested, or follow each other in one list."""
    groups = [_repetition(child) for child in (node.children[0].children if node.children else ())]
    type = expected if isinstance(expected, ArrayType) and not is_generic(expected) else None
    element = type.element if type else None
    first = next((nodes[0] for _, nodes in groups if nodes), None)
    checked: dict[int, Expression] = {}
    if first is not None and (element is None or first.kind != "array"):
        sample = None
        if element is None or first.kind == "NAME":
            checked[id(first)] = check(first, context, element)
            sample = checked[id(first)].type
        element = element or sample
        while isinstance(element, ArrayType) and not isinstance(sample, ArrayType):
            element = element.element
    if element is None:
        raise Mistake("an empty array needs a known type")
    items: list[Expression] = []
    for count, nodes in groups:
        group = [convert(checked.get(id(n)) or check(n, context, element), element) for n in nodes]
        group = group or [Constant(element, element.default)]
        if (len(items) + count * len(group)) * element.size > VALUE_SIZE_MAX:
            raise Mistake(f"the array holds more than {VALUE_SIZE_MAX:,} values")
        items += group * count
    return _filled(type or ArrayType(element), items, element)


def _repetition(node: Node) -> tuple[int, tuple[Node, ...]]:
    if node.kind == "call" and node.children[0].kind == "LITERAL":
        type, count = parse_scalar(node.children[0].text)
        if type.kind not in INTEGERS or count < 0:
            raise Mistake("a repetition is written like 3(0)")
        return count, node.children[1].children
    return 1, (node,)


def _filled(type: ArrayType, items: list[Expression], leaf: DataType) -> Expression:
    row = type.element
    if row != leaf and isinstance(row, ArrayType):
        step = row.size // leaf.size
        items = [_filled(row, items[at : at + step], leaf) for at in range(0, len(items), step)]
    if type.length is None:
        return _aggregate(ArrayType(row, 0, len(items) - 1) if items else type, items)
    if len(items) > type.length:
        raise Mistake(f"too many values for {type}")
    return _aggregate(type, items + [Constant(row, row.default)] * (type.length - len(items)))


def _call(node: Node, context: Context, expected: DataType | None) -> Expression:
    callee, arguments = node.children
    if callee.kind == "part":
        return _part(callee, context, expected, arguments)
    return calls.check_call(callee, arguments.children, context, expected)


_RULES = {
    "LITERAL": _literal,
    "NAME": _name,
    "member": _member,
    "index": _index,
    "part": _part,
    "bit": _part,
    "unary": _unary,
    "row": _row,
    "group": _group,
    "array": _array,
    "call": _call,
}
