"""The `%name%` placeholders of 4diac 1 and 2, whose values stand in a project's `virtualDNS.dns`."""

import re
from collections.abc import Mapping
from pathlib import Path

from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.text import read_text
from iec61499.xmltree import parse_xml

PLACEHOLDER = re.compile(r"%([^\W\d]\w*)%")


def read_placeholders(path: Path) -> dict[str, str]:
    """The values of the collection that the file marks as active."""
    root = parse_xml(read_text(path), str(path))
    active = root.get("activeVirtualDNS").rpartition(".")[2]
    return {
        entry.get("name"): entry.attributes.get("value", "")
        for position, collection in enumerate(root.all("availableDNSCollections"))
        if str(position) == active
        for entry in collection.all("virtualDNSEntries")
    }


def fill_in(text: str, values: Mapping[str, str], place: Place) -> str:
    """In a quoted string, what names no value is plain text."""

    def value(match: re.Match[str]) -> str:
        if match[1] in values or "'" in text or '"' in text:
            return values.get(match[1], match[0])
        hint = (
            suggest(match[1], values)
            or "; define it in the project's virtualDNS.dns, or write the value here"
        )
        raise ModelError(Problem(f"the placeholder {match[0]} has no value{hint}", place))

    return PLACEHOLDER.sub(value, text)
