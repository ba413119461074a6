"""Finding blocks, variables and ECC states by the names that users write, in any letter case."""

from collections.abc import Iterable

from iec61499.network import BlockType, Pin


def spelling(name: str, known: Iterable[str]) -> str | None:
    """The member of `known` that `name` means."""
    matches = [candidate for candidate in known if candidate.casefold() == name.casefold()]
    return name if name in matches else next(iter(matches), None)


def within(name: str, blocks: Iterable[str]) -> list[str]:
    """The block called `name`, and all the members of a subapplication or composite of that name."""
    prefix = f"{name.casefold()}."
    return [block for block in blocks if f"{block.casefold()}.".startswith(prefix)]


def variables_of(type: BlockType) -> dict[str, Pin]:
    """The inputs, outputs and typed internal variables."""
    return {pin.name: pin for pin in (*type.interface.inputs, *type.interface.outputs, *type.variables)}


def state_names(type: BlockType) -> list[str]:
    """The names of all variables, typed or plain."""
    return [*variables_of(type), *type.plain_variables]
