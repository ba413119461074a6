"""How 4diac IDE spells the names of blocks, pins and types in its requests."""

import re

from iec61499.library import Library
from tercet.management.protocol import Refusal

NEGATION = "NOT"
"""A negated connection has this after its source, as if it were a member. No member can have the name."""

# The IDE puts a UUID into the name of a block that it tests on a device.
_NAME = re.compile(r"\w[\w-]*(\.\w[\w-]*)*")
_VISIBLE_MEMBERS = re.compile(r"(STRUCT_DEMUX_1.+?)____[^#]*", re.IGNORECASE)
_PACKAGE_DELIMITER = re.compile(r"(?<=[^\W_])__(?=[^\W_])")


def check_name(name: str) -> None:
    """Of a new block or resource. Raises Refusal."""
    if not _NAME.fullmatch(name):
        raise Refusal("BAD_PARAMS", f"{name!a:.80} is not a name; use letters, digits and underscores")


def split_path(text: str) -> list[str]:
    """A demultiplexer's pin `a%b` is the member b of its pin a."""
    return re.split("[.%]", text)


def library_name(type: str, library: Library) -> str:
    """A demultiplexer has a pin for every member, whichever are shown. Early IDE 3 has `__` for `::`."""
    type = _VISIBLE_MEMBERS.sub(r"\1", type)
    name, separator, hash = type.partition("#")
    if "__" in name and "::" not in name and name.upper() not in map(str.upper, library.names("block")):
        return _PACKAGE_DELIMITER.sub("::", name) + separator + hash
    return type
