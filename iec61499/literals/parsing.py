"""Reads a whole literal: a scalar, an enumerated value, an array or a struct."""

import re

from iec61499.datatypes import (
    TYPE_DEPTH_MAX,
    VALUE_SIZE_MAX,
    ArrayType,
    DataType,
    Elementary,
    EnumType,
    Generic,
    Kind,
    StructType,
    Value,
)
from iec61499.errors import suggest
from iec61499.literals.scalars import NAME, QUOTED, brief, fit, parse_scalar, split_prefix

_TOKEN = re.compile(
    rf"""\s*+((?:{NAME}\#\s*+)?(?:{QUOTED})|:=|[\[\](),]|(?:[^\s\[\](),:'"]|:(?!=))++|\S.*)""", re.DOTALL
)
_NUMERIC = {Kind.SIGNED, Kind.UNSIGNED, Kind.BITS, Kind.REAL}


def parse_literal(text: str, expected: DataType | None = None) -> tuple[DataType, Value]:
    """The type and value of a literal. Raises ValueError with the cause.

    The type is `expected` if that is concrete, and otherwise the literal's own.
    """
    reader = _Reader(text)
    type, value = reader.value(expected, 0)
    reader.end()
    return type, value


def parse_members(text: str, type: StructType) -> dict[str, Value]:
    """Only the members that a struct literal names, by their declared names. Raises ValueError."""
    reader = _Reader(text)
    given = reader.members(type, 0)
    reader.end()
    return {type.members[position].name: value for position, value in given.items()}


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.findall(text.strip())[::-1]

    def peek(self, ahead: int = 0) -> str:
        return self._tokens[-1 - ahead] if ahead < len(self._tokens) else ""

    def skip(self, token: str) -> bool:
        found = self.peek() == token
        if found:
            self._tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.skip(token):
            raise ValueError(f"expected {token} but found {brief(self.peek()) or 'the end'}")

    def end(self) -> None:
        if self.peek():
            raise ValueError(f"unexpected {brief(self.peek())} after the literal")

    def take(self) -> str:
        if self.peek() in ("", ",", ")", "]"):
            raise ValueError(f"expected a value but found {self.peek() or 'nothing'}")
        return str(self._tokens.pop())

    def value(self, expected: DataType | None, depth: int) -> tuple[DataType, Value]:
        if depth > TYPE_DEPTH_MAX:
            raise ValueError(f"the literal is nested more than {TYPE_DEPTH_MAX} deep")
        type: DataType
        if isinstance(expected, StructType):
            given = self.members(expected, depth)
            return expected, tuple(given.get(at, default) for at, default in enumerate(expected.default))
        if isinstance(expected, EnumType):
            return expected, _member(self.take(), expected)
        if isinstance(expected, ArrayType):
            self.expect("[")
            return self._array(expected, depth)
        if self.peek() == "(":
            raise ValueError(f"a struct is no {expected}" if expected else "a struct needs a known type")
        type, value = self._array(None, depth) if self.skip("[") else parse_scalar(self.take(), expected)
        if isinstance(expected, Elementary) and type != expected:
            return expected, _retyped(type, value, expected)
        if isinstance(expected, Generic) and not expected.accepts(type):
            raise ValueError(f"{type} is not one of {expected}")
        return type, value

    def members(self, type: StructType, depth: int) -> dict[int, Value]:
        if self.peek().endswith("#"):
            _check_prefix(self.take()[:-1], type)
        self.expect("(")
        given: dict[int, Value] = {}
        while not self.skip(")"):
            if given:
                self.expect(",")
            name = self.take()
            position = type.index(name)
            if position is None:
                known = (member.name for member in type.members)
                raise ValueError(f"{type} has no member {brief(name)}{suggest(brief(name), known)}")
            if position in given:
                raise ValueError(f"the member {name} is given twice")
            self.expect(":=")
            given[position] = self.value(type.members[position].type, depth + 1)[1]
        return given

    def _array(self, type: ArrayType | None, depth: int) -> tuple[ArrayType, Value]:
        """What follows the `[`. The rows of a matrix may be nested, or follow each other in one list."""
        element = type.element if type else None
        flat = isinstance(element, ArrayType) and "[" not in (
            self.peek(),
            self.peek(1) == "(" and self.peek(2),
        )
        while flat and isinstance(element, ArrayType):
            element = element.element
        items: list[Value] = []
        first = True
        while not self.skip("]"):
            if not first:
                self.expect(",")
            first = False
            element = self._elements(element, items, depth + 1)
        empty_open_row = depth and not items and type and type.length is None
        if element is None or isinstance(element, Generic) or empty_open_row:
            raise ValueError("an empty array needs a known type")
        if type is None or (not flat and element != type.element):
            type = ArrayType(element, type.low, type.high) if type else ArrayType(element)
        return fill_array(type, items, flat)

    def _elements(self, element: DataType | None, items: list[Value], depth: int) -> DataType:
        """Add one element, or `count(element)`, or `count(several, elements)`, to `items`."""
        if not (self.peek().isascii() and self.peek()[:9].isdigit() and self.peek(1) == "("):
            element, item = self.value(element, depth)
            count, group = 1, [item]
        else:
            count, group = parse_scalar(self.take())[1], []
            self.expect("(")
            while not self.skip(")"):
                if group:
                    self.expect(",")
                element, item = self.value(element, depth)
                group.append(item)
            if element is None or isinstance(element, Generic) or not isinstance(count, int):
                raise ValueError("a repetition is written like 3(0)")
            group = group or [element.default]
        if (len(items) + count * len(group)) * element.size > VALUE_SIZE_MAX:
            raise ValueError(f"the array holds more than {VALUE_SIZE_MAX:,} values")
        items.extend(group * count)
        return element


def fill_array(type: ArrayType, items: list[Value], flat: bool = False) -> tuple[ArrayType, Value]:
    """An array that begins with `items`, and has default values after them. `ARRAY[*]` takes their length.

    If `flat`, the items are those of the innermost dimension, row after row.
    """
    row = type.element
    if flat and isinstance(row, ArrayType):
        leaf: DataType = row
        while isinstance(leaf, ArrayType):
            leaf = leaf.element
        step = row.size // leaf.size
        items = [fill_array(row, items[at : at + step], flat)[1] for at in range(0, len(items), step)]
    if type.length is None:
        return (ArrayType(row, 0, len(items) - 1) if items else type), tuple(items)
    if len(items) > type.length:
        raise ValueError(f"too many values for {type}")
    return type, (*items, *type.default[len(items) :])


def _member(text: str, type: EnumType) -> str:
    prefix, name = split_prefix(text)
    if not prefix:
        prefix, _, name = text.rpartition("::")
    if prefix:
        _check_prefix(prefix, type)
    member = type.member(name)
    if member is None:
        raise ValueError(f"{type} has no value {brief(name)}{suggest(brief(name), type.members)}")
    return member


def _check_prefix(prefix: str, type: DataType) -> None:
    if prefix.rpartition("::")[2].upper() != type.name.rpartition("::")[2].upper():
        raise ValueError(f"expected {type}, not {brief(prefix)}")


def _retyped(type: DataType, value: Value, expected: Elementary) -> Value:
    """The value of a literal that names another type than the expected one, if nothing is lost."""
    if {type.kind, expected.kind} <= _NUMERIC or (type.kind, expected.kind) == (Kind.BOOL, Kind.BITS):
        return fit(value, expected, f"{type}#{value}")
    if expected.kind is Kind.STRING and type.kind in (Kind.STRING, Kind.CHAR):
        if len(value) > expected.length:
            raise ValueError(f"the string has {len(value):,} characters, more than {expected} holds")
    elif type.kind is not expected.kind:
        raise ValueError(f"expected {expected}, not {type}")
    return value
