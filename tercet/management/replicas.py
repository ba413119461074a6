"""Lets 4diac IDE watch the replicas on one device of a running system. It can change nothing."""

from contextlib import suppress

from iec61499.request import Request
from sifbs.addresses import Address
from tercet.management import queries
from tercet.management.protocol import ACTIONS, ReadOnly, Refusal, element, name_in, unsupported
from tercet.management.server import Server
from tercet.management.watches import Located, Watches, describe_watches
from tercet.node import Node


class ReplicaWatches:
    """A system has groups where the IDE has resources, so a block is looked for in every group here."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._watches: dict[str, Watches] = {}
        self._started_ns = 0

    def execute(self, resource: str, request: Request) -> str:
        self._started_ns = self._started_ns or self._node.now_ns
        groups = self._groups()
        match request.action, request.element:
            case "READ", "Watches":
                uptime_ms = (self._node.now_ns - self._started_ns) // 10**6
                return describe_watches(each for watches in groups for each in watches.read(uptime_ms))
            case "READ", "Connection":
                watches, found, _ = _find(groups, pin := name_in(request, "Source"))
                return element("Connection", Source=pin, Destination=watches.value(found))
            case "CREATE", "Watch":
                watches, _, text = _find(groups, pin := name_in(request, "Source"))
                watches.add(resource, text, pin)
            case "DELETE", "Watch":
                pin = name_in(request, "Source")
                if not any(watches.remove(resource, pin) for watches in groups):
                    raise Refusal("NO_SUCH_OBJECT", f"{pin} is not watched")
            case "QUERY", "FB":
                return queries.describe_blocks(request, self._contents(resource))
            case "QUERY", _:
                raise Refusal(
                    "UNSUPPORTED_CMD", "a device of a system lists only its groups and their blocks"
                )
            case action, _ if action in ACTIONS and action != "READ":
                raise ReadOnly("edit the system, and use `tercet apply`")
            case _:
                raise unsupported(request)
        return ""

    def _groups(self) -> list[Watches]:
        applications = self._node.applications
        self._watches = {name: self._watches.get(name) or Watches() for name in applications}
        for name, watches in self._watches.items():
            watches.follow(applications[name].engine)
        return list(self._watches.values())

    def _contents(self, resource: str) -> dict[str, str]:
        applications = self._node.applications
        if not resource:
            return dict.fromkeys(applications, "EMB_RES")
        groups = [applications[resource]] if resource in applications else applications.values()
        return {name: b.type.name for group in groups for name, b in group.engine.network.blocks.items()}


def _find(groups: list[Watches], pin: str) -> tuple[Watches, Located, str]:
    """IDE 3 puts the application's name before a block's."""
    for text in (pin, pin.partition(".")[2]):
        for watches in groups:
            with suppress(Refusal):
                return watches, watches.locate(text), text
    raise Refusal("NO_SUCH_OBJECT", f"no replica that runs on this device has a pin {pin}")


def serve_watches(node: Node, address: Address) -> Server | None:
    """A device that cannot listen there says so, and runs on: watching is never worth a replica."""
    try:
        return Server(
            address, ReplicaWatches(node).execute, lambda cause: node.report("", "management", cause)
        )
    except OSError as error:
        node.report("", "management", f"cannot listen for the IDE on {address}: {error.strerror}")
        return None
