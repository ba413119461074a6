"""Who may do what at a device. With keys that follows from the sender's key, and without from a token."""

import hmac
from collections.abc import Callable

from sifbs.curve import key_pair_of
from sifbs.zeromq import CurveTransport, Transport
from tercet.control import Message
from tercet.keys import Keyring, Role, keys_of
from tercet.node import Node
from tercet.process.boot import Boot


class Access:
    """For a system without keys. Anyone who can reach the port may read, and is believed."""

    def __init__(self, boot: Boot, keyring: Keyring) -> None:
        self.transport = Transport(boot.listener_fd)
        self.refusals = 0
        self._token = boot.token

    def attach(self, node: Node) -> None:
        self.receive: Callable[[int, bytes], None] = node.receive
        """Give the node the frame that the transport returned last."""

    def admit(self, keyring: Keyring) -> None:
        pass

    def tend(self) -> None:
        self.transport.tend()

    def check_reader(self) -> None:
        """Each check is of the sender of the latest frame, and raises ValueError."""

    def check_writer(self, request: Message) -> None:
        if not hmac.compare_digest(str(request["token"]).encode(), self._token.encode()):
            raise ValueError(
                "without keys, only the user who runs the system may change it, from its own host; "
                "see `tercet keys`"
            )

    def check_device(self, name: str) -> None:
        pass


class KeyedAccess(Access):
    """Keys are looked up for each frame, so one that is withdrawn is worth nothing on an open connection."""

    transport: CurveTransport

    def __init__(self, boot: Boot, keyring: Keyring) -> None:
        self._learn(keyring)
        self.transport = CurveTransport(boot.listener_fd, key_pair_of(boot.secret_key), self._roles)
        self.refusals = 0

    def attach(self, node: Node) -> None:
        self._node, self.receive = node, self._receive

    def admit(self, keyring: Keyring) -> None:
        self._learn(keyring)
        self.transport.gate.admitted = self._roles

    def tend(self) -> None:
        super().tend()
        gate, before = self.transport.gate, self.refusals
        self.refusals = gate.refusals
        # The first is reported, the tenth, the hundredth and so on.
        if self.refusals and (not before or len(str(self.refusals)) > len(str(before))):
            host, key = gate.last_refused
            self._node.report(
                "", "refused", f"refused connection number {self.refusals}: {host} has the unknown key {key}"
            )

    def check_reader(self) -> None:
        if self.transport.sender_key not in self._roles:
            raise ValueError("this key has been withdrawn")

    def check_writer(self, request: Message) -> None:
        if self._roles.get(self.transport.sender_key) != Role.OPERATOR:
            raise ValueError("only an operator's key may change the system")

    def check_device(self, name: str) -> None:
        if self._devices.get(self.transport.sender_key) != name:
            raise ValueError(f"it is in the name of {name!s:.64}, but does not come with that device's key")

    def _learn(self, keyring: Keyring) -> None:
        self._roles = {member.key: member.role for member in keyring.values()}
        self._devices = {key: name for name, key in keys_of(keyring, Role.DEVICE).items()}

    def _receive(self, now_ns: int, frame: bytes) -> None:
        if device := self._devices.get(self.transport.sender_key):
            self._node.receive(now_ns, frame, device)
        else:
            self._node.now_ns = now_ns
            self._node.drop("foreign", "its sender's key is not that of a device")
