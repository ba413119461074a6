"""What a row of the function table is, and the helpers that write rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from iec61499.conversions import INTEGERS
from iec61499.datatypes import DataType, Elementary, Kind, Value
from iec61499.values import common_type, converter

Types: TypeAlias = tuple[DataType, ...]


@dataclass(frozen=True, slots=True)
class Overload:
    """A function for concrete types. `call` takes values of `parameters`, and may raise Fault.

    If `clock` is set, `call` takes the logical time instead. The result of a function with several outputs is
    a struct of them.
    """

    parameters: Types
    result: DataType
    call: Callable[..., Value]
    clock: bool = False


Rule: TypeAlias = Callable[[Types, DataType | None], Overload]


@dataclass(frozen=True, slots=True)
class Function:
    """`rule` gives the overload for argument types and a hint of the result's type, or raises TypeError.

    `alike` selects the arguments that share one type, which a literal among them takes on.
    An extensible function takes any number of arguments after its named ones.
    """

    name: str
    inputs: tuple[str, ...]
    rule: Rule
    extensible: bool = False
    alike: tuple[int, int | None] = (0, 0)
    outputs: tuple[str, ...] = ()

    def resolve(self, argument_types: Sequence[DataType], result: DataType | None = None) -> Overload:
        """The overload that these arguments select. Raises TypeError with the cause."""
        given, wanted = len(argument_types), len(self.inputs)
        if given < wanted or (given > wanted and not self.extensible):
            count = f"{'at least ' * self.extensible}{wanted} argument{'s' * (wanted != 1)}"
            raise TypeError(f"{self.name} takes {count}, not {given}")
        try:
            overload = self.rule(tuple(argument_types), result)
            for argument, parameter in zip(argument_types, overload.parameters, strict=True):
                converter(argument, parameter)
        except TypeError as error:
            listed = ", ".join(map(str, argument_types if given < 8 else dict.fromkeys(argument_types)))
            raise TypeError(f"{self.name} cannot take ({listed}): {error}") from None
        return overload

    def bind(self, argument_types: Sequence[DataType], result: DataType | None = None) -> Overload:
        """Like `resolve`, but `call` takes values of exactly `argument_types`."""
        overload = self.resolve(argument_types, result)
        steps = [converter(*pair) for pair in zip(argument_types, overload.parameters, strict=True)]
        inner = overload.call

        def converted(*values: Value) -> Value:
            return inner(*[step(value) if step else value for step, value in zip(steps, values, strict=True)])

        return replace(overload, parameters=tuple(argument_types), call=converted if any(steps) else inner)


def fixed(
    name: str, inputs: str, parameters: Types, result: DataType, call: Callable[..., Value]
) -> Function:
    """A function with one overload."""
    return Function(name, tuple(inputs.split()), lambda *_: Overload(parameters, result, call))


def shared_type(types: Sequence[DataType]) -> DataType:
    type = common_type(types)
    if type is None:
        raise TypeError("they have no common type")
    return type


def elementary(type: DataType, kinds: frozenset[Kind], wanted: str) -> Elementary:
    if not isinstance(type, Elementary) or type.kind not in kinds:
        raise TypeError(f"{type} is not {wanted}")
    return type


def integer(type: DataType) -> Elementary:
    return elementary(type, INTEGERS, "an integer")


def free_integer(hint: DataType | None, otherwise: Elementary) -> Elementary:
    """The result's type where the standard leaves it at ANY_INT."""
    return hint if isinstance(hint, Elementary) and hint.kind in (Kind.SIGNED, Kind.UNSIGNED) else otherwise
