"""Network addresses as users write them: HOST:PORT."""

import ipaddress
import re
import socket
from typing import NamedTuple

LOOPBACK = "127.0.0.1"

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    """Whether a name or address leads only to this host. Raises OSError if it cannot be resolved."""
    return all(ipaddress.ip_address(each[4][0]).is_loopback for each in socket.getaddrinfo(host, None))


def parse_address(text: str) -> Address:
    """Raises ValueError with the remedy."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or not 0 < int(match[3]) < 2**16:
        raise ValueError(f'"{text:.80}" is not an address; write HOST:PORT, such as "127.0.0.1:61600"')
    return Address(match[1] or match[2], int(match[3]))
