"""Talks to a device as 4diac IDE does: in one process on virtual time, or over TCP."""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import pytest

from iec61499.request import parse_request
from tercet.management import protocol
from tercet.management.device import Device
from tests.support.processes import LIMIT_S, TERCET, free_ports, wait_until

_CLONE_NEWNET, _SIOCSIFFLAGS, _IFF_UP = 0x40000000, 0x8914, 1


def frame(resource, xml):
    return b"".join(b"\x50" + len(part).to_bytes(2) + part for part in (resource.encode(), xml.encode()))


def request(action, tag="", **attributes):
    body = "".join(f" {name}={quote(value)}" for name, value in attributes.items())
    return f'<Request ID="1" Action="{action}">' + (f"<{tag}{body} />" if tag else "") + "</Request>"


def quote(value):
    return quoteattr(str(value), {'"': "&quot;", "'": "&apos;"})


def deployment(blocks, connections=(), resource="R"):
    """The IDE's requests. `blocks` maps a name to its type, or to its type and parameters."""
    yield "", request("CREATE", "FB", Name=resource, Type="EMB_RES")
    for name, block in blocks.items():
        type, parameters = (block, {}) if isinstance(block, str) else block
        yield resource, request("CREATE", "FB", Name=name, Type=type)
        for pin, value in parameters.items():
            yield resource, request("WRITE", "Connection", Source=value, Destination=f"{name}.{pin}")
    for connection in connections:
        source, destination = connection.split(" -> ")
        yield resource, request("CREATE", "Connection", Source=source, Destination=destination)
    yield resource, request("START")


def write_boot_file(path, blocks, connections=()):
    path.write_text("".join(f"{resource};{xml}\n" for resource, xml in deployment(blocks, connections)))
    return path


class Ide:
    """Each method returns the Reason, which is None for success. `send` gives the text of a response."""

    def ask(self, action, tag="", to="R", **attributes):
        return ElementTree.fromstring(self.send(to, request(action, tag, **attributes)))

    def do(self, action, tag="", to="R", **attributes):
        return self.ask(action, tag, to, **attributes).get("Reason")

    def deploy(self, blocks, connections=(), resource="R", start=True):
        for to, xml in list(deployment(blocks, connections, resource))[: None if start else -1]:
            response = self.send(to, xml)
            assert "Reason" not in response, (xml, response)

    def remove(self, resource="R"):
        assert [self.block(action, resource, to="") for action in ("KILL", "DELETE")] == [None, None]

    def block(self, action, name, type="", to="R"):
        return self.do(action, "FB", to, Name=name, Type=type)

    def connect(self, source, destination, action="CREATE"):
        return self.do(action, "Connection", Source=source, Destination=destination)

    def write(self, pin, value, to="R", **more):
        return self.do("WRITE", "Connection", to, Source=value, Destination=pin, **more)

    def fire(self, event, to="R"):
        assert self.write(event, "$e", to) is None

    def read(self, pin, to="R"):
        response = self.ask("READ", "Connection", to, Source=pin, Destination="*")
        return response.get("Reason") or response[0].get("Destination")

    def watch(self, *pins, to="R"):
        for pin in pins:
            assert self.do("CREATE", "Watch", to, Source=pin, Destination="*") is None, pin

    def watched(self):
        return {
            f"{block.get('name')}.{port.get('name')}": port[0].get("value")
            for block in self.ask("READ", "Watches", to="").iter("FB")
            for port in block
        }

    def wait_for(self, pin, value, to="R"):
        wait_until(lambda: self.read(pin, to) == value, f"{pin} to be {value}")


class LocalIde(Ide):
    """A device in this process. Its time moves only through `advance`."""

    def __init__(self, *folders, **options):
        self.now_ns = 10**18
        self.device = Device(folders, now_ns=lambda: self.now_ns, **options)

    def send(self, resource, xml):
        self.device.step()
        parsed = parse_request(xml)
        try:
            response = protocol.success(parsed.id, self.device.execute(resource, parsed) or "")
        except protocol.Refusal as refusal:
            response = protocol.failure(parsed.id, refusal)
        self.device.step()
        return response[3:].decode()

    def advance(self, duration_ms):
        self.now_ns += duration_ms * 10**6
        self.device.step()

    def close(self):
        self.device.close()


class RemoteIde(Ide):
    def __init__(self, port):
        self.port = port
        self.socket = wait_until(self._dial, f"a device on port {port}")
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _dial(self):
        try:
            return socket.create_connection(("127.0.0.1", self.port), LIMIT_S)
        except ConnectionRefusedError:
            return None

    def send(self, resource, xml):
        self.socket.sendall(frame(resource, xml))
        return self.receive()

    def receive(self):
        """The next response, or "" if the device has closed the connection."""
        return self._take(int.from_bytes(self._take(3)[1:])).decode()

    def _take(self, size):
        data = b""
        while len(data) < size and (more := self.socket.recv(size - len(data))):
            data += more
        return data

    def close(self):
        self.socket.close()


class Process:
    """A device's process, in a folder that takes its output."""

    def __init__(self, folder, *flags, command=(*TERCET, "device"), environment=()):
        Path(folder).mkdir(exist_ok=True)
        (self.port,) = free_ports(1)
        self._output = Path(folder, f"{self.port}.txt")
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*command, "-c", f"127.0.0.1:{self.port}", *map(str, flags)],
                cwd=folder,
                env={**os.environ, **dict(environment)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    @property
    def output(self):
        return self._output.read_text()

    def wait(self):
        return self.process.wait(LIMIT_S)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.process.kill()
        self.wait()
        print(self.output[-4000:])
        assert kind or "Traceback" not in self.output


def wait_for_links(run, *blocks):
    """A replica is active a moment before its start opens the blocks. Name a block once for each replica."""

    def opened():
        replicas = [replica for group in run.status()["groups"] for replica in group["replicas"]]
        return sorted(name for replica in replicas for name in replica.get("links", ()))

    wait_until(lambda: opened() == sorted(blocks), "the communication blocks to open")


@contextmanager
def running_device(folder, *flags, **options):
    """Yields an IDE that is connected to a new device, whose process is its `process`."""
    with Process(folder, *flags, **options) as process:
        ide = RemoteIde(process.port)
        ide.process = process
        try:
            yield ide
        finally:
            ide.close()


@pytest.fixture
def ide(tmp_path):
    """A device in this process, whose library is the test's folder."""
    with closing(LocalIde(tmp_path)) as local:
        yield local


@pytest.fixture
def own_network():
    """Puts the test, and what it starts, in a network that has only loopback, as `unshare -n` does."""
    if sys.platform != "linux":
        pytest.skip("needs the network namespaces of Linux")
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as before:
        if libc.unshare(_CLONE_NEWNET):
            pytest.skip("needs root, for a network namespace")
        try:
            with socket.socket() as any_socket:
                fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            yield
        finally:
            assert libc.setns(before.fileno(), _CLONE_NEWNET) == 0
