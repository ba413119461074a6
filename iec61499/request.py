"""One request of the 4diac management protocol, as it stands in a boot file or comes from the IDE.

Requests are not quite XML: the IDE leaves `&` as it is, and escapes nothing in a forced value.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

REQUEST_CHARACTERS_MAX = 1 << 20

_TAG = re.compile(r"\s*+<(\w++)")
# A value ends at the first quote after which the tag can go on, so a bare `"text"` may stand inside it.
_ATTRIBUTE = re.compile(
    r"""\s++(\w++)\s*+=\s*+(["'])(.*?)\2(?=\s++\w++\s*+=\s*+["']|\s*+/?>\s*+(?:<|\Z)|\s*+>(?!["']))""",
    re.DOTALL,
)
_TAG_END = re.compile(r"\s*+(/?)>")
_REFERENCE = re.compile(r"&(?:(amp|lt|gt|quot|apos)|#([0-9]{1,7})|#x([0-9A-Fa-f]{1,6}));")
_ENTITIES = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}


@dataclass(frozen=True, slots=True)
class Request:
    """`<Request ID Action><element attributes/></Request>`. A request with no body has the element ""."""

    id: str
    action: str
    element: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict)


class RequestError(ValueError):
    """The text is not a request. `id` is the ID to answer with, if it could be read."""

    def __init__(self, message: str, id: str = "") -> None:
        super().__init__(message)
        self.id = id


def parse_request(text: str) -> Request:
    """Raise RequestError if the text is not one whole request. Text inside the element (Lua) is ignored."""
    if len(text) > REQUEST_CHARACTERS_MAX:
        raise RequestError(f"the request is over the limit of {REQUEST_CHARACTERS_MAX:,} characters")
    tag, envelope, empty, rest = _start_tag(text, "")
    id_ = envelope.get("ID", "")
    if tag != "Request":
        raise RequestError(f"expected <Request>, not <{tag}>", id_)
    if not envelope.get("Action"):
        raise RequestError("the request has no Action", id_)
    body = _content(rest, tag, empty, id_)
    if not body:
        return Request(id_, envelope["Action"])
    element, attributes, empty, rest = _start_tag(body, id_)
    _content(rest, element, empty, id_)
    return Request(id_, envelope["Action"], element, attributes)


def _start_tag(text: str, id_: str) -> tuple[str, dict[str, str], bool, str]:
    """Return the tag, its attributes, whether it closes itself, and the text after it."""
    tag = _TAG.match(text)
    if tag is None:
        raise RequestError(f"expected an XML element at {text.strip()[:30]!r}", id_)
    attributes, position = {}, tag.end()
    while attribute := _ATTRIBUTE.match(text, position):
        attributes[attribute[1]] = _REFERENCE.sub(_character, attribute[3])
        position = attribute.end()
    end = _TAG_END.match(text, position)
    if end is None:
        near = text[position:].strip()[:30]
        raise RequestError(f"<{tag[1]}> is malformed at {near!r}", attributes.get("ID", id_))
    return tag[1], attributes, bool(end[1]), text[end.end() :]


def _content(rest: str, tag: str, empty: bool, id_: str) -> str:
    rest = rest.strip()
    if empty and rest:
        raise RequestError(f"unexpected text after <{tag}>: {rest[:30]!r}", id_)
    if not empty and not rest.endswith(f"</{tag}>"):
        raise RequestError(f"<{tag}> is not closed by </{tag}>", id_)
    return rest.removesuffix(f"</{tag}>").strip()


def _character(reference: re.Match[str]) -> str:
    if reference[1]:
        return _ENTITIES[reference[1]]
    code = int(reference[2]) if reference[2] else int(reference[3], 16)
    return reference[0] if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF else chr(code)
