"""A device's answers to `status`, `links` and `apply`."""

import os
from collections.abc import Callable

from iec61499.errors import ModelError
from replication.switch import Answer
from tercet import control
from tercet.control import Message
from tercet.node import Node
from tercet.process.access import Access
from tercet.process.latency import Latencies
from tercet.process.peers import OPS, Peers
from tercet.process.staging import Staging


class Requests:
    def __init__(self, node: Node, staging: Staging, access: Access, peers: Peers, restarts: int) -> None:
        self._node = node
        self._staging = staging
        self.latencies = Latencies()
        self._access = access
        self._peers = peers
        self._restarts = restarts
        self._reads: dict[str, Callable[[Message], Message]] = {"status": self._status, "links": self._links}
        self._writes: dict[str, Callable[[Message], Message]] = {
            "prepare": self._prepare,
            "adopt": self._adopt,
            "attempt": self._attempt,
            "progress": self._progress,
            "release": self._release,
        }

    def allow_faults(self) -> None:
        from tercet.process.faults import corrupt

        self._writes["corrupt"] = lambda request: corrupt(self._node, request)

    def answer(self, now_ns: int, frame: bytes) -> bytes | None:
        """Return the reply, unless the frame is a probe from another device."""
        self._node.now_ns = now_ns
        try:
            request = control.decode(frame)
        except ValueError as error:
            self._node.drop("malformed", str(error))
            return control.encode({"error": str(error)})
        if request.get("op") in OPS:
            self._take_probe(request)
            return None
        try:
            reply = self._handler(request)(request)
        except (ValueError, ModelError) as error:
            reply = {"error": str(error)}
        except (KeyError, TypeError):
            self._node.drop("malformed", "a request lacks what it needs")
            reply = {"error": "the request lacks what it needs"}
        serial = request.get("serial")
        return control.encode({**reply, "serial": serial if isinstance(serial, int) else 0})

    def _take_probe(self, message: Message) -> None:
        try:
            self._access.check_device(message["device"])
            self._peers.receive(message["device"], message)
        except ValueError as error:
            self._node.drop("foreign", str(error))
        except (KeyError, TypeError):
            self._node.drop("malformed", "a probe lacks what it needs")

    def _handler(self, request: Message) -> Callable[[Message], Message]:
        self._access.check_reader()
        if request["op"] in self._reads:
            return self._reads[request["op"]]
        self._access.check_writer(request)
        return self._writes[request["op"]]

    def _status(self, request: Message) -> Message:
        deployment = self._node.deployment
        status = self._node.status()
        for group, replica in status["replicas"].items():
            replica["latency"] = self.latencies.status(group)
        return {
            **status,
            **self._peers.status(),
            "pid": os.getpid(),
            "restarts": self._restarts,
            "refused_connections": self._access.refusals,
            "history": self._staging.current.history,
            "keyring": self._staging.current.keyring,
            "timing": self._staging.current.timing,
            "is_spent": self._staging.has_ended and not self._node.replicas,
            "system": deployment.description.name,
            "groups": {group.name: group.devices for group in deployment.topology.groups},
            "modbus": deployment.modbus and deployment.modbus.told(),
            "quorums": {group.name: group.quorum for group in deployment.topology.groups},
            "addresses": {
                device: str(address) for device, address in self._staging.current.addresses.items()
            },
        }

    def _links(self, request: Message) -> Message:
        topology = self._node.deployment.topology
        return {
            "round_trips_ns": self._peers.measure(),
            "channels": [
                (each.sender.name, each.receiver.name, topology.heartbeat_ns(each.sender), each.offset_ns)
                for each in topology.channels
            ],
        }

    def _adopt(self, request: Message) -> Message:
        self._staging.adopt(self._node.now_ns, request["bundle"])
        return {}

    def _prepare(self, request: Message) -> Message:
        if request["old"] != self._node.deployment.fingerprint:
            raise ValueError("it does not run the old system")
        self._staging.prepare(self._node.now_ns, request["bundle"])
        return {}

    def _attempt(self, request: Message) -> Message:
        node, updater = self._node, self._node.updater
        if not updater.staged or not updater.staged.remembered or updater.staged.ticket != request["ticket"]:
            raise ValueError("it has restarted, or given the update up")
        time_ns = node.now_ns + min(int(request["lead_ns"]), 10**10)
        updater.attempt(node.now_ns, time_ns, [str(device) for device in request["absent"]])
        return {}

    def _progress(self, request: Message) -> Message:
        staging, updater, ticket = self._staging, self._node.updater, request["ticket"]
        staging.renew(self._node.now_ns, ticket)
        vote = updater.switch.vote if updater.switch and updater.switch.vote.ticket == ticket else None
        return {
            "committed": staging.current.ticket == ticket,
            "holds": staging.ticket == ticket,
            "prepared": staging.ticket == ticket and updater.staged is not None,
            "importing": staging.importing,
            "busy": updater.is_busy,
            "failure": (staging.error if staging.ticket == ticket else "")
            or (vote.reason if vote and vote.answer == Answer.FAILED else ""),
            "obstacle": vote.reason if vote else "",
        }

    def _release(self, request: Message) -> Message:
        self._staging.release(request["ticket"])
        return {}
