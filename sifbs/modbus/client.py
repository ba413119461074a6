"""A Modbus TCP client on a thread of its own, so that no server can hold up a device's loop.

It connects when it has a job, and again after any failure. While the server cannot be reached, jobs fail at
once: a write must not wait in a queue, and take effect when it is long out of date.
"""

import logging
import queue
import socket
import struct
import threading
import time
from typing import TYPE_CHECKING

from sifbs.addresses import Address
from sifbs.modbus.addressing import Area, Cells, Range, Refusal
from sifbs.modbus.links import LEFT_OUT, Job

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

JOBS_MAX = 1000
RETRY_S = 0.05
"""How long after a failure the link stays down."""

# Every failure is reported through a job, so pymodbus need not print it too.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class TcpLink:
    def __init__(self, address: Address, unit: int) -> None:
        self._address = address
        self._unit = unit
        self._jobs: queue.SimpleQueue[tuple[float, Job] | None] = queue.SimpleQueue()
        self._client: ModbusTcpClient | None = None
        self._failure, self._retry_s = "", 0.0
        self._thread = threading.Thread(target=self._work, name=f"modbus {address}", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        if self._jobs.qsize() < JOBS_MAX:
            self._jobs.put((time.monotonic(), job))
        else:
            job.done([], f"{self._address} cannot keep up: {JOBS_MAX} requests are waiting")

    def close(self, wait_s: float = 0.0) -> None:
        self._jobs.put(None)
        self._thread.join(wait_s)

    def _work(self) -> None:
        import pymodbus.client  # noqa: F401  # Slow, so it is done here, and before there is a job.

        while (item := self._jobs.get()) is not None:
            submitted_s, job = item
            if submitted_s < self._retry_s:
                job.done([], self._failure)
            elif job.is_obsolete(int((time.monotonic() - submitted_s) * 1e9)):
                job.done([], LEFT_OUT)
            else:
                job.done(*self._carry_out(job))
        self._disconnect()

    def _carry_out(self, job: Job) -> tuple[list[Cells], str]:
        """A request that the server refuses does not keep the others from being made."""
        answers, refusal = [], ""
        for where, cells in job.requests:
            try:
                answers.append(self._exchange(where, cells, job.timeout_ns / 1e9))
            except Refusal as error:
                refusal = refusal or f"unit {self._unit} of {self._address} refuses {where}: {error}"
            except (OSError, UnicodeError) as error:
                self._disconnect()
                cause = getattr(error, "strerror", None) or str(error)
                self._failure = f"unit {self._unit} of {self._address}: {cause.lower()}"
                self._retry_s = time.monotonic() + RETRY_S
                return [], self._failure
        return answers, refusal

    def _exchange(self, where: Range, cells: Cells | None, timeout_s: float) -> Cells:
        if self._client is not None:
            try:
                return self._request(self._client, where, cells, timeout_s)
            except ConnectionError:  # The server has restarted, or has dropped an idle connection.
                self._disconnect()
        from pymodbus.client import ModbusTcpClient

        self._client = ModbusTcpClient(self._address.host, port=self._address.port, retries=0)
        # pymodbus would connect by itself, but it does not tell why it could not.
        self._client.socket = socket.create_connection(self._address, timeout_s)
        # Closed gently, a socket would deliver a failed write once the network is back, after newer ones.
        self._client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        return self._request(self._client, where, cells, timeout_s)

    def _request(
        self, client: "ModbusTcpClient", where: Range, cells: Cells | None, timeout_s: float
    ) -> Cells:
        from pymodbus.exceptions import ConnectionException, ModbusException

        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout_s
        try:
            if cells is None:
                function, read = {
                    Area.COILS: (1, client.read_coils),
                    Area.DISCRETE_INPUTS: (2, client.read_discrete_inputs),
                    Area.HOLDING_REGISTERS: (3, client.read_holding_registers),
                    Area.INPUT_REGISTERS: (4, client.read_input_registers),
                }[where.area]
                reply = read(where.start, count=len(where), device_id=self._unit)
            elif where.area.holds_bits:
                function, reply = (
                    15,
                    client.write_coils(where.start, [*map(bool, cells)], device_id=self._unit),
                )
            else:
                function, reply = 16, client.write_registers(where.start, list(cells), device_id=self._unit)
        except ConnectionException:
            raise ConnectionError("the server closed the connection") from None
        except (ModbusException, IndexError):
            raise TimeoutError(f"no valid answer within {timeout_s:g} s") from None
        if reply.isError():
            raise Refusal(reply.exception_code)
        answer = reply.bits if where.area.holds_bits else reply.registers
        if cells is not None:
            fits = (reply.address, reply.count) == (where.start, len(where))
        else:
            fits = len(answer) == (-(-len(where) // 8) * 8 if where.area.holds_bits else len(where))
        if reply.function_code != function or not fits:
            raise OSError("the answer does not fit the request")
        return tuple(map(int, answer[: len(where)]))

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()  # type: ignore[no-untyped-call]
            self._client = None
