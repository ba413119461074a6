"""XML text as a tree whose elements know their lines.

The parser never sees a DTD: a DOCTYPE that only names one is blanked, and one that declares anything is
refused. So nothing is fetched, and no entity exists that could be expanded.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from iec61499.errors import ModelError, Place, Problem

DEPTH_MAX = 100
ELEMENTS_MAX = 500_000

_PROLOG = re.compile(
    r"""\s*+(?P<declaration><\?xml\s[^>]*+>)?+(?:\s|(?><!--.*?-->)|(?><\?.*?\?>))*+"""
    r"""(?P<doctype><!DOCTYPE(?:[^"'\[>]|"[^"]*+"|'[^']*+')*+(?:\[\s*+\]\s*+)?>)?""",
    re.DOTALL,
)
_TAG_NAME = re.compile(rb"<[^\s/>]++")
_ATTRIBUTE = re.compile(rb"""\s++([^\s=]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""
    text_line: int = 0

    def get(self, attribute: str) -> str:
        """The attribute's value without the space around it, or "" if it is absent."""
        return self.attributes.get(attribute, "").strip()

    def all(self, *tags: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag in tags)

    def first(self, *tags: str) -> "Element | None":
        return next(self.all(*tags), None)


def parse_xml(text: str, path: str = "") -> Element:
    """Return the root element, or raise ModelError with the line and the cause."""
    parser = expat.ParserCreate("utf-8")
    document = Element("", {}, 0)
    open_elements: list[tuple[Element, list[str]]] = [(document, [])]
    data = _without_declarations(text).encode(errors="surrogatepass")
    has_slashes = "//" in text
    count = 0

    def refuse(message: str) -> ModelError:
        return ModelError(Problem(message, Place(path, parser.CurrentLineNumber)))

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > ELEMENTS_MAX:
            raise refuse(f"the file is over the limit of {ELEMENTS_MAX:,} elements; split it into types")
        if len(open_elements) > DEPTH_MAX:
            raise refuse(f"elements are nested deeper than the limit of {DEPTH_MAX}")
        if has_slashes and any("//" in value for value in attributes.values()):
            attributes.update(_with_line_breaks(data, parser.CurrentByteIndex))
        element = Element(tag, attributes, parser.CurrentLineNumber)
        open_elements[-1][0].children.append(element)
        open_elements.append((element, []))

    def characters(piece: str) -> None:
        element, pieces = open_elements[-1]
        if not pieces:
            element.text_line = parser.CurrentLineNumber
        pieces.append(piece)

    def end(_tag: str) -> None:
        element, pieces = open_elements.pop()
        if not element.children:
            element.text = "".join(pieces)

    def doctype(*_parts: object) -> None:
        raise refuse("the DOCTYPE declares entities or other markup, which is never read; remove it")

    parser.StartElementHandler = start
    parser.CharacterDataHandler = characters
    parser.EndElementHandler = end
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code) if text.strip() else "the file is empty"
        message = f"not well-formed XML at column {error.offset + 1}: {cause}"
        raise ModelError(Problem(message, Place(path, error.lineno))) from None
    return document.children[0]


def _with_line_breaks(data: bytes, tag_start: int) -> dict[str, str]:
    """Those attributes of a tag that span lines, with their line breaks.

    XML turns these into spaces. 4diac writes them all the same, and a `//` comment must end with its line.
    """
    attributes: dict[str, str] = {}
    match = _TAG_NAME.match(data, tag_start)
    while match and (match := _ATTRIBUTE.match(data, match.end())):
        quoted, breaks = re.subn(rb"\r\n?|\n", b"&#10;", match[2])
        if breaks:
            parser = expat.ParserCreate("utf-8")
            parser.StartElementHandler = lambda _, found: attributes.update(found)
            parser.Parse(b"<a %b=%b/>" % (match[1], quoted), True)
    return attributes


def _without_declarations(text: str) -> str:
    """Blank the XML declaration, whose encoding no longer applies, and the DOCTYPE. Line numbers stay."""
    prolog = _PROLOG.match(text)
    for part in ("declaration", "doctype"):
        if prolog and prolog[part]:
            text = text[: prolog.start(part)] + re.sub(".", " ", prolog[part]) + text[prolog.end(part) :]
    return text
