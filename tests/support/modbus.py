"""A remote I/O module for tests, a master that speaks in raw bytes, and a host that runs blocks live."""

import queue
import socket
import struct
import threading

from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.model import BlockDecl, ConnectionDecl, NetworkDecl
from sifbs.modbus.addressing import Area, Code, Refusal, parse_ranges
from sifbs.modbus.server import Server
from tercet.catalog import make_library
from tests.support.processes import LIMIT_S, free_ports, wait_until

MS = 10**6


def at(text):
    (where,) = parse_ranges(text)
    return where


class Module:
    """Units 1 and 2, with 5000 addresses in each area. It can be stopped, and started again on its port."""

    def __init__(self):
        self.port = free_ports(1)[0]
        self.address = f"127.0.0.1:{self.port}"
        self.start()

    def start(self):
        self.cells = {(unit, area): [0] * 5000 for unit in (1, 2) for area in Area}
        self.writes = []
        self._server = Server(self, socket.create_server(("127.0.0.1", self.port)))
        self._thread = threading.Thread(target=self._server.run)
        self._thread.start()

    def stop(self):
        self._server.stop()
        self._thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def get(self, text, unit=1):
        return list(self.read(0, unit, at(text)))

    def set(self, text, cells, unit=1):
        self.cells[unit, at(text).area][at(text).slice] = cells

    def read(self, now_ns, unit, where):
        if unit not in (1, 2):
            raise Refusal(Code.GATEWAY_TARGET_FAILED_TO_RESPOND)
        if where.end > 5000:
            raise Refusal(Code.ILLEGAL_DATA_ADDRESS)
        return tuple(self.cells[unit, where.area][where.slice])

    def write(self, now_ns, unit, where, cells, source):
        self.read(now_ns, unit, where)
        self.set(str(where), cells, unit)
        self.writes.append((str(where), cells))

    def step(self, now_ns):
        return now_ns + 10**9


class Master:
    def __init__(self, address, source="127.0.0.1"):
        host, _, port = address.rpartition(":")
        self.socket = socket.create_connection((host, int(port)), LIMIT_S, (source, 0))
        self._file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def ask(self, unit, pdu):
        """Send a PDU, and return the answer's, both in hex."""
        self.socket.sendall(frame(unit, pdu))
        return self.answer()

    def answer(self):
        """None if the server has closed the connection."""
        try:
            header = self._file.read(7)
        except ConnectionResetError:
            return None
        return self._file.read(struct.unpack(">HHHB", header)[2] - 1).hex() if header else None

    def write(self, unit, start, *registers):
        data = struct.pack(
            f">BHHB{len(registers)}H", 16, start, len(registers), 2 * len(registers), *registers
        )
        assert self.ask(unit, data.hex()) == data[:5].hex()


def frame(unit, pdu):
    data = bytes.fromhex(pdu)
    return struct.pack(">HHHB", 7, 0, len(data) + 1, unit) + data


class Live(Host):
    """Runs one block, `it`, on real sockets. Logical time passes only while the test waits.

    `takes` are the types of the inputs to which RD_1, RD_2... lead.
    """

    live = True

    def __init__(self, type, takes=(), **parameters):
        super().__init__()
        self.events, self.links, self.reports = [], {}, []
        self._posted = queue.SimpleQueue()
        sinks = [BlockDecl(f"sink{k}", f"{each}2{each}", {}) for k, each in enumerate(takes, 1)]
        data = [ConnectionDecl(f"it.RD_{k}", f"sink{k}.IN") for k in range(1, len(takes) + 1)]
        network = NetworkDecl((BlockDecl("it", type, parameters), *sinks), (), tuple(data))
        self.engine = Engine(elaborate(network, make_library()), self)
        self.engine.observer = lambda _, block, event, values: self.events.append({"": event, **values})
        self.engine.start(0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.engine.close()

    def post(self, callback):
        self._posted.put(callback)

    def health(self, block, ok, detail=""):
        self.links[block] = (ok, detail)

    def report(self, block, message):
        self.reports.append(message)

    def fire(self, event="REQ", **data):
        """Return the next output event."""
        self.events.clear()
        self.engine.fire("it", event, self.engine.now_ns, data)
        return self.until(lambda: self.events)[0]

    def next(self, **values):
        """Return the next output event with these values."""
        self.events.clear()
        return self.until(lambda: [each for each in self.events if values.items() <= each.items()])[0]

    def until(self, condition):
        def turn():
            now_ns = self.engine.now_ns + 20 * MS
            self.engine.advance(now_ns)
            self.engine.now_ns = now_ns
            while not self._posted.empty():
                self.engine.run_posted(self._posted.get(), now_ns)
            return condition()

        return wait_until(turn)


def write_system(folder, modbus="", *, blocks="", events="", on='"a", "b", "c"', patience="500ms", rest=""):
    """Replicas that count for a while, and then stand still with their last count at c0 and h0..1."""
    folder.mkdir(exist_ok=True)
    (folder / "system.toml").write_text(f"""
[blocks]
clock = {{ type = "E_TRAIN", DT = "T#20ms", N = 10 }}
count = {{ type = "E_CTU", PV = 1 }}
wide = {{ type = "F_UINT_TO_UDINT" }}
out = {{ type = "MODBUS_OUTPUT_2", ADDRESS = "'c0,h0..1'" }}
{blocks}
[connections]
events = ["START.COLD -> clock.START", "clock.EO -> count.CU", "count.CUO -> wide.REQ", "wide.CNF -> out.REQ",
  {events}]
data = ["count.CV -> wide.IN", "count.Q -> out.SD_1", "wide.OUT -> out.SD_2"]
[groups.logic]
blocks = ["*"]
on = [{on}]
patience = "{patience}"
[modbus]
{modbus}
{rest}
""")
    return folder
