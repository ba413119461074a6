"""The frames and responses of 4diac's management protocol. Lengths are 16 bits, big-endian.

request:  50 <length> <resource> 50 <length> <XML>
response: 50 <length> <XML>
"""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from iec61499.request import Request
from sifbs.asn1 import decode_text

Reason: TypeAlias = Literal[
    "BAD_PARAMS",
    "INVALID_DST",
    "INVALID_OBJECT",
    "INVALID_OPERATION",
    "INVALID_STATE",
    "NO_SUCH_OBJECT",
    "OVERFLOW",
    "UNSUPPORTED_CMD",
    "UNSUPPORTED_TYPE",
]

ACTIONS = ("CREATE", "DELETE", "START", "STOP", "KILL", "RESET", "READ", "WRITE", "QUERY")
TEXT_SIZE_MAX = 0xFFFF
NAME_LENGTH_MAX = 1024

_TAG = 0x50
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&apos;"})
_NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


class Refusal(Exception):
    """A request is refused, and has changed nothing. The client gets the reason; the log gets the cause."""

    def __init__(self, reason: Reason, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class ReadOnly(Refusal):
    """A change to a running replica. The client gets the cause too, since FORTE has no such refusal."""

    def __init__(self, remedy: str) -> None:
        super().__init__("INVALID_OPERATION", f"a change here would split the replicas; {remedy}")


def take_request(buffer: bytearray) -> tuple[str, str] | None:
    """Remove the first frame, if it is whole, and return its resource and XML. Raises Refusal."""
    texts, end = [], 0
    for _ in range(2):
        if len(buffer) > end and buffer[end] != _TAG:
            raise Refusal("INVALID_OBJECT", f"byte {end} of a frame is 16#{buffer[end]:02X}, not 16#50")
        start = end + 3
        end = start + int.from_bytes(buffer[start - 2 : start])
        if len(buffer) < end:
            return None
        texts.append(slice(start, end))
    resource, text = (decode_text(bytes(buffer[part])) for part in texts)
    del buffer[:end]
    return resource, text


def success(id: str, body: str) -> bytes:
    """Raises Refusal if the response does not fit in a frame."""
    opening = element("Response", ID=id[:NAME_LENGTH_MAX])
    return _frame(f"{opening.removesuffix(' />')}>\n  {body}\n</Response>" if body else opening)


def failure(id: str, refusal: Refusal) -> bytes:
    text = element("Response", ID=id[:NAME_LENGTH_MAX], Reason=refusal.reason)
    if isinstance(refusal, ReadOnly):
        text = f"{text.removesuffix(' />')}>\n  <!-- {refusal} -->\n</Response>"
    return _frame(text)


def _frame(text: str) -> bytes:
    data = text.encode("ascii", "xmlcharrefreplace")  # The IDE takes each byte for a character.
    if len(data) > TEXT_SIZE_MAX:
        cause = f"the response has {len(data):,} bytes, and a frame holds {TEXT_SIZE_MAX:,}; ask for less"
        raise Refusal("OVERFLOW", cause)
    return bytes([_TAG]) + len(data).to_bytes(2) + data


def escape(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text).translate(_ESCAPES)


def element(tag: str, content: str = "", /, **attributes: str) -> str:
    opening = "".join([f"<{tag}", *(f' {name}="{escape(value)}"' for name, value in attributes.items())])
    return f"{opening}>{content}</{tag}>" if content else f"{opening} />"


def listing(tag: str, items: Iterable[str], between: str = "") -> str:
    """An empty list is no element at all."""
    content = between.join(items)
    return content and element(tag, content)


def name_in(request: Request, attribute: str) -> str:
    """An attribute that names something. Raises Refusal."""
    name = request.attributes.get(attribute, "").strip()
    if not name:
        raise Refusal("BAD_PARAMS", f"<{request.element}> has no {attribute}")
    if len(name) > NAME_LENGTH_MAX:
        raise Refusal("BAD_PARAMS", f"{attribute} is over the limit of {NAME_LENGTH_MAX} characters")
    return name


def unsupported(request: Request) -> Refusal:
    if request.action not in ACTIONS:
        return Refusal("UNSUPPORTED_CMD", f"there is no action {request.action:.40}")
    body = f"<{request.element:.40}>" if request.element else "nothing"
    return Refusal("INVALID_OBJECT", f"{request.action} of {body} has no meaning here")
