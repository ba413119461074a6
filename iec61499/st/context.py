"""What the checker knows while it reads one text: the names in sight, and the problems found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from iec61499.datatypes import DataType, Value
from iec61499.errors import ModelError, Problem
from iec61499.st.syntax import Findings, Mistake, Node
from iec61499.st.tree import Expression

if TYPE_CHECKING:
    from iec61499.st.resolver import Namespace
    from iec61499.st.units import Unit

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Variable:
    """A block's variable. An adapter's pin is named `adapter.PIN`. A constant one is folded into the code."""

    name: str
    type: DataType
    initial: Value = None
    constant: bool = False


@dataclass
class Members:
    """What a block, or a function's file, shows to all its code. Keys are in upper case."""

    variables: dict[str, Expression] = field(default_factory=dict)
    units: dict[str, "Unit"] = field(default_factory=dict)
    spellings: list[str] = field(default_factory=list)


@dataclass
class Context:
    """`locals` has upper-case keys; a constant stands there as its value."""

    namespace: "Namespace"
    findings: Findings
    members: Members = field(default_factory=Members)
    locals: dict[str, Expression] = field(default_factory=dict)
    loops: int = 0

    def attempt(self, node: Node, check: Callable[[], T], otherwise: T) -> T:
        """The result of `check`, or `otherwise` once its mistake is noted."""
        try:
            return check()
        except (Mistake, ValueError) as mistake:
            self.findings.add(node.line, str(mistake))
        except ModelError as error:
            place = self.findings.at(node.line)
            self.findings.problems += [
                p if p.place.path else Problem(p.message, place) for p in error.problems
            ]
        return otherwise
