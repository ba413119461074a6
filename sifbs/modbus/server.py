"""A Modbus TCP server for any `Units`, on pymodbus's framer and requests.

pymodbus's own server cannot take over a listening socket, does not tell a datastore who is writing, keeps a
connection whose framing is lost, and answers a malformed request as an illegal function. So the connections
are handled here.
"""

import asyncio
import ipaddress
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from sifbs.modbus.addressing import READ_FUNCTIONS, WRITE_FUNCTIONS, Cells, Code, Range, Refusal
from sifbs.modbus.units import Units

CONNECTIONS_MAX = 256
FRAME_LIMIT_S = 5.0
"""How long a frame that has begun may take to arrive."""

_HEADER = struct.Struct(">HHHB")
_LENGTH_MAX = 254


class Server:
    def __init__(self, units: Units, listener: socket.socket) -> None:
        self._units = units
        self._listener = listener
        self._framer = FramerSocket(DecodePDU(is_server=True))
        self._loop = asyncio.new_event_loop()
        self._ended = self._loop.create_future()
        self._timer: tuple[int, asyncio.TimerHandle] | None = None
        self._connections: dict[asyncio.StreamWriter, tuple[bool, float]] = {}
        """Whether each has written, and when it was last used."""

    def run(self) -> None:
        """Serve until `stop` is called. An exception in the units, other than a Refusal, ends it too."""
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    def stop(self) -> None:
        """From any thread, or a signal handler."""
        with suppress(RuntimeError):  # It has ended already.
            self._loop.call_soon_threadsafe(self._end, None)

    def _end(self, error: Exception | None) -> None:
        if not self._ended.done():
            self._ended.set_result(error)

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._converse, sock=self._listener)
        self._step()
        try:
            if error := await self._ended:
                raise error
        finally:
            server.close()
            for writer in self._connections:
                writer.transport.abort()

    def _step(self, is_timer: bool = False) -> None:
        now_ns = time.monotonic_ns()
        try:
            due_ns = min(self._units.step(now_ns), now_ns + 10**9)
        except Exception as error:
            return self._end(error)
        if self._timer and not is_timer:
            if self._timer[0] <= due_ns:
                return None
            self._timer[1].cancel()
        self._timer = (due_ns, self._loop.call_later((due_ns - now_ns) / 1e9, self._step, True))
        return None

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= CONNECTIONS_MAX:
            idlest = min(self._connections, key=self._connections.__getitem__)
            del self._connections[idlest]
            idlest.transport.abort()
        self._connections[writer] = (False, time.monotonic())
        try:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            source = _source(writer.get_extra_info("socket").getpeername()[0])
            while (frame := await _read_frame(reader)) and writer in self._connections:
                transaction, unit, pdu = frame
                reply = await self._answer(unit, pdu, source)
                has_written = pdu[0] in WRITE_FUNCTIONS and not reply.isError()
                self._connections[writer] = (has_written or self._connections[writer][0], time.monotonic())
                reply.transaction_id, reply.dev_id = transaction, unit
                writer.write(self._framer.buildFrame(reply))
                if has_written:
                    self._step()
                await writer.drain()
                await asyncio.sleep(0)  # A master that sends without pause must not starve the others.
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        except Exception as error:
            self._end(error)
        finally:
            self._connections.pop(writer, None)
            writer.close()

    async def _answer(self, unit: int, pdu: bytes, source: str) -> ModbusPDU:
        function = pdu[0]
        try:
            if function not in READ_FUNCTIONS and function not in WRITE_FUNCTIONS:
                raise Refusal(Code.ILLEGAL_FUNCTION)
            if function <= 6 and len(pdu) != 5:
                raise Refusal(Code.ILLEGAL_DATA_VALUE)
            request = self._framer.decoder.decode(pdu)
            return await request.datastore_update(cast(Any, _Datastore(self._units, source)), unit)
        except Refusal as refusal:
            return ExceptionResponse(function, refusal.code)
        except ModbusException:
            return ExceptionResponse(function, Code.ILLEGAL_DATA_VALUE)


class _Datastore:
    """The units, as one pymodbus request sees them once it has checked itself."""

    def __init__(self, units: Units, source: str) -> None:
        self._units = units
        self._source = source
        self._written: Cells = ()

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int]:
        if function in WRITE_FUNCTIONS:  # The answer to a single write echoes it.
            return list(self._written)
        where = Range(READ_FUNCTIONS[function], address, address + count)
        return list(self._units.read(time.monotonic_ns(), unit, where))

    async def async_setValues(self, unit: int, function: int, address: int, values: Sequence[int]) -> None:
        self._written = tuple(map(int, values))
        where = Range(WRITE_FUNCTIONS[function], address, address + len(values))
        self._units.write(time.monotonic_ns(), unit, where, self._written, self._source)


async def _read_frame(reader: asyncio.StreamReader) -> tuple[int, int, bytes] | None:
    """A request's transaction, unit and PDU. None if it is no Modbus frame: the next cannot be found then."""
    first = await reader.readexactly(1)
    async with asyncio.timeout(FRAME_LIMIT_S):
        transaction, protocol, length, unit = _HEADER.unpack(
            first + await reader.readexactly(_HEADER.size - 1)
        )
        if protocol or not 2 <= length <= _LENGTH_MAX:
            return None
        return transaction, unit, await reader.readexactly(length - 1)


def _source(host: str) -> str:
    address = ipaddress.ip_address(host.partition("%")[0])
    return str(getattr(address, "ipv4_mapped", None) or address)
