"""Test hosts: network namespaces on one bridge, with no route to anywhere else, the machine included.

Each namespace lives as long as a process that waits on a pipe, so none outlasts the tests.
"""

import ctypes
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.processes import ROOT

_CLONE_NEWNET = 0x40000000
_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", str(ROOT / ".debs/chrony/usr/sbin")])


def program(name, package):
    """The path of a program, or else the test is skipped."""
    return shutil.which(name, path=_PATH) or pytest.skip(
        f"needs {name}, from Debian's {package}; see .ci/run"
    )


class Host:
    def __init__(self, address, stack):
        self.address = address
        command = ["unshare", "--net", "sh", "-c", "echo; read _"]
        holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if not holder.stdout.readline():
            pytest.skip("needs root, to make network namespaces")
        self.pid = holder.pid
        self._namespace = f"/proc/{holder.pid}/ns/net"
        self.prefix = ["nsenter", f"--net={self._namespace}"]
        """Put before a command, it runs that on this host."""
        self.ip("link set lo up")

    def run(self, *command, text=None):
        return subprocess.run(
            [*self.prefix, *command], input=text, text=True, check=True, stdout=subprocess.PIPE
        ).stdout

    def ip(self, *lines):
        return self.run(program("ip", "iproute2"), "-batch", "-", text="\n".join(lines) + "\n")

    def call(self, function):
        """Call a function whose sockets are to be on this host."""

        def inside():
            with open(self._namespace) as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET) == 0
            return function()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    @contextmanager
    def dropping(self, match):
        """Drop the incoming packets that match, and check that there were some."""
        nft = program("nft", "nftables")
        chain = f"chain input {{ type filter hook input priority 0; {match} counter drop; }}"
        self.run(nft, "-f", "-", text=f"table ip faults {{\n{chain}\n}}\n")
        yield
        assert "counter packets 0 " not in self.run(nft, "list table ip faults")
        self.run(nft, "delete table ip faults")


class Network(ExitStack):
    """Its addresses are from 192.0.2.0/24, which is set aside for examples. `switch` has the first."""

    def __enter__(self):
        self.hosts = []
        try:
            self.switch = Host("192.0.2.1", self)
            self.switch.ip("link add br0 type bridge", "address add 192.0.2.1/24 dev br0", "link set br0 up")
        except BaseException:
            self.close()
            raise
        return self

    def add_host(self):
        host = Host(f"192.0.2.{len(self.hosts) + 2}", self)
        self.hosts.append(host)
        self.switch.ip(
            f"link add port{host.pid} type veth peer name eth0 netns {host.pid}",
            f"link set port{host.pid} master br0 up",
        )
        host.ip(f"address add {host.address}/24 dev eth0", "link set eth0 up")
        assert [route.split()[0] for route in host.ip("route").splitlines()] == ["192.0.2.0/24"]
        return host

    @contextmanager
    def unplugged(self, host):
        self.switch.ip(f"link set port{host.pid} down")
        yield
        self.switch.ip(f"link set port{host.pid} up")


@contextmanager
def chronyd(host, configuration, folder):
    """With -x it never touches the machine's clock: it only keeps track of the error, and serves the true
    time.
    """
    folder.mkdir()
    private = f"driftfile {folder}/drift\npidfile {folder}/pid\ncmdport 0\nbindcmdaddress /\n"
    (folder / "chrony.conf").write_text(f"{configuration}\n{private}")
    command = [
        program("chronyd", "chrony"),
        "-x",
        "-d",
        "-u",
        "root",
        "-t",
        "300",
        "-f",
        folder / "chrony.conf",
    ]
    with subprocess.Popen([*host.prefix, *command]) as process:
        try:
            yield
            assert process.poll() is None
        finally:
            process.terminate()
