"""The layers that turn a block's values into bytes: `fbdk[]`, which is 4diac's format, and `raw[]`.

A subscriber gets whole datagrams from below. A client or a server gets pieces of a stream, and no bytes at
all to say that a new stream begins.
"""

from codecs import utf_8_decode
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from iec61499.datatypes import STRING, Value, unsized
from sifbs import asn1
from sifbs.layers import Endpoint, Layer, LayerError

DATES_SERVICE = "dates"
"""The key in `Host.services` of the unit of dates for a layer that names none."""
MESSAGE_SIZE_MAX = 2**20


class Fbdk(Layer):
    """`fbdk[ms]` and `fbdk[ns]` choose the unit of dates."""

    gives = "bytes"

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        dates = argument.strip().lower() or end.host.services.get(DATES_SERVICE, "ns")
        if dates not in ("ns", "ms"):
            raise ValueError("fbdk[] takes only the unit of dates: ms for FORTE 2.0, or ns for later ones")
        for type in (*end.sends, *end.receives):
            asn1.check_type(type)
        self._dates: asn1.Dates = dates
        self._begun = b""
        self._awaited_size = 0

    def send(self, data: tuple[Value, ...]) -> None:
        try:
            message = asn1.encode(self.end.sends, data, self._dates)
        except ValueError as error:
            raise LayerError("DATA_TYPE_ERROR", str(error)) from None
        self.below.send(message)

    def receive(self, data: bytes) -> None:
        if self.end.role == "SUBSCRIBE":
            self._receive_datagram(data)
        elif data:
            self._receive_piece(data)
        else:
            self._begun, self._awaited_size = b"", 0

    def _receive_datagram(self, data: bytes) -> None:
        """Nothing of a wrong datagram is delivered or kept."""
        messages: list[tuple[Value, ...]] = []
        position = 0
        try:
            while position < len(data) or not messages:
                values, position = asn1.decode(self.end.receives, data, position, self._dates)
                messages.append(values)
        except ValueError as error:
            more = "the datagram holds more than the block's outputs take: " if messages else ""
            raise LayerError("DATA_TYPE_ERROR", f"{more}{error}") from None
        for values in messages:
            self.deliver(values)

    def _receive_piece(self, piece: bytes) -> None:
        self._begun += piece
        if len(self._begun) < self._awaited_size:
            return
        data, position = self._begun, 0
        self._begun, self._awaited_size = b"", 0
        while position < len(data):
            try:
                values, position = asn1.decode(self.end.receives, data, position, self._dates)
            except asn1.Incomplete as incomplete:
                if incomplete.size > MESSAGE_SIZE_MAX:
                    detail = f"a message is over the limit of {MESSAGE_SIZE_MAX:,} bytes"
                    raise LayerError("DATA_TYPE_ERROR", detail) from None
                self._begun, self._awaited_size = data[position:], incomplete.size
                return
            except ValueError as error:
                raise LayerError("DATA_TYPE_ERROR", str(error)) from None
            self.deliver(values)


class Raw(Layer):
    """One STRING each way, as its UTF-8 bytes. With `raw[bytes]` each character is one byte, 0 to 255."""

    gives = "bytes"

    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        if argument.strip().lower() not in ("", "bytes"):
            raise ValueError("write raw[] for text, or raw[bytes] for one byte a character")
        pins = (*end.sends, *end.receives)
        if not pins or max(len(end.sends), len(end.receives)) > 1 or any(unsized(t) != STRING for t in pins):
            raise ValueError("raw[] carries one STRING; connect SD_1 and RD_1 to STRING pins")
        self._is_binary = bool(argument.strip())
        self._begun = b""

    def send(self, data: tuple[str, ...]) -> None:
        try:
            message = "".join(data).encode("latin-1" if self._is_binary else "utf-8")
        except UnicodeEncodeError as error:
            raise LayerError("DATA_TYPE_ERROR", f"{error.object[error.start]!a} is not a byte") from None
        self.below.send(message)

    def receive(self, data: bytes) -> None:
        if self.end.role != "SUBSCRIBE" and not self._is_binary:
            data = self._whole_characters(data)
        if data or self.end.role == "SUBSCRIBE":
            text = data.decode("latin-1") if self._is_binary else asn1.decode_text(data)
            self.deliver((text,) * len(self.end.receives))

    def _whole_characters(self, piece: bytes) -> bytes:
        """A stream may part anywhere, so the start of a character waits for its end."""
        data = piece and self._begun + piece
        size = len(data)
        with suppress(UnicodeDecodeError):
            size = utf_8_decode(data, "strict", False)[1]
        self._begun = data[size:]
        return data[:size]
