"""IEC 61131-3 literals: text to values and back, without the Structured Text parser."""

from iec61499.literals.formatting import format_literal
from iec61499.literals.parsing import parse_literal

__all__ = ["format_literal", "parse_literal"]
