"""A device without its sockets: it carries out management requests, and runs its resources' chains."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

from iec61499.engine import EVENTS_MAX, ServiceError
from iec61499.errors import NOWHERE, Place, suggest
from iec61499.request import Request
from iec61499.standard.services import END_SERVICE
from replication.sequencer import POSTED_COUNT_MAX
from replication.topology import NEVER_NS
from sifbs.asn1 import Dates
from sifbs.fbdk import DATES_SERVICE
from sifbs.local import LOCAL_SERVICE
from sifbs.reconfiguration import MANAGER_SERVICE, READY, RECONNECTION
from tercet.catalog import make_library
from tercet.clock import Clock, Reference, host_offset_ns
from tercet.incidents import Incident, Incidents
from tercet.logs import log
from tercet.management import queries
from tercet.management.host import ResourceHost
from tercet.management.names import check_name
from tercet.management.protocol import Refusal, element, name_in, unsupported
from tercet.management.resource import TRANSITIONS, Resource, State
from tercet.management.watches import describe_watches

RESOURCES_MAX = 256
STEP_MAX_NS = 5_000_000
"""After chains have run for this long, requests get their turn."""

Chain: TypeAlias = tuple[Resource, Callable[[], object]]


class Device:
    """`wake` is called, from any thread, when there is something for `step` to do."""

    def __init__(
        self,
        folders: Sequence[Path] = (),
        *,
        events_max: int = EVENTS_MAX,
        dates: Dates = "ns",
        now_ns: Callable[[], int] | None = None,
        wake: Callable[[], object] = lambda: None,
        on_end: Callable[[], object] = lambda: None,
    ) -> None:
        self.folders = tuple(folders)
        self.events_max = events_max
        self.now_ns = now_ns or Clock(Reference(host_offset_ns())).now_ns
        self.resources: dict[str, Resource] = {}
        self.has_ended = False
        self.urgent: deque[Chain] = deque()
        self.services: dict[str, object] = {END_SERVICE: self.end, LOCAL_SERVICE: {}, DATES_SERVICE: dates}
        self._wake, self._on_end = wake, on_end
        self._posted: deque[Chain] = deque()
        self._library = make_library(self.folders)
        self._started_ns = self.now_ns()
        self._incidents = Incidents(
            lambda each: log(each.time_ns, f"resource {each.group}: " * bool(each.group) + each.message)
        )

    def log(self, kind: str, message: str, resource: str = "") -> None:
        self._incidents.add(Incident(self.now_ns(), "", resource, kind, message))

    def end(self) -> None:
        self.has_ended = True
        self._on_end()

    def close(self) -> None:
        for resource in self.resources.values():
            resource.command("KILL")

    # Chains.

    def post(self, resource: Resource, callback: Callable[[], object]) -> None:
        if len(self._posted) < POSTED_COUNT_MAX:
            self._posted.append((resource, callback))
            self._wake()
        else:
            self.log(
                "overload", f"an outside event was dropped: {POSTED_COUNT_MAX} are waiting", resource.name
            )

    def step(self) -> int:
        """Run the chains that are due, and return the time by which to be called again."""
        pause_ns = self.now_ns() + STEP_MAX_NS
        while not self.has_ended and (now_ns := self.now_ns()) < pause_ns:
            if self.urgent:
                self._run(*self.urgent.popleft())
                continue
            due_ns, first = NEVER_NS, None
            for resource in self.resources.values():
                if resource.state is State.RUNNING:
                    timer_ns = resource.engine.next_timer_ns
                    if timer_ns is not None and timer_ns < due_ns:
                        due_ns, first = timer_ns, resource
            if first is not None and due_ns <= now_ns:
                first.run(first.engine.run_timer)
            elif not self._posted:
                return min(due_ns, self._step_replicas())
            if self._posted and not self.urgent and not self.has_ended:
                self._run(*self._posted.popleft())
        self._step_replicas()
        return 0

    def _run(self, resource: Resource, callback: Callable[[], object]) -> None:
        if resource.replica is not None:
            resource.replica.take(callback)
        else:
            resource.run(partial(resource.engine.run_posted, callback, resource.now_ns))

    def _step_replicas(self) -> int:
        return min(
            (each.replica.step() for each in self.resources.values() if each.replica), default=NEVER_NS
        )

    # Requests.

    def execute(self, destination: str, request: Request, place: Place = NOWHERE) -> str | None:
        """Return the body of the response, or None if there is to be none. Raises Refusal.

        `place` is the request's line, if it stands in a boot file.
        """
        if self.has_ended:
            return None
        try:
            if request.element in queries.TYPE_ELEMENTS and request.action in ("QUERY", "CREATE"):
                library = self._resource(destination).draft.library if destination else self._library
                return queries.describe_types(request, library)
            if destination:
                return self._in_resource(self._resource(destination), request, place)
            return self._in_device(request, place)
        except ServiceError as error:
            raise Refusal(error.reason, str(error)) from None

    def _in_device(self, request: Request, place: Place) -> str | None:
        match request.action, request.element:
            case "CREATE", "FB":
                self._create(name_in(request, "Name"), name_in(request, "Type"), place)
            case "DELETE", "FB":
                self._delete(self._named(request))
            case "START" | "STOP" | "KILL" | "RESET", "FB":
                self._named(request).command(request.action)
            case "KILL", "":
                self.end()
                return None
            case "START" | "STOP" | "RESET", "":
                movable = [r for r in self.resources.values() if (r.state, request.action) in TRANSITIONS]
                for resource in movable if request.action == "START" else ():
                    resource.prepare()
                for resource in movable:
                    resource.command(request.action)
            case "QUERY", "FB":
                return queries.describe_blocks(request, {r.name: r.type for r in self.resources.values()})
            case "READ", "Watches":
                return self._read_watches(list(self.resources.values()))
            case "WRITE", "Connection":
                if (name := name_in(request, "Destination")).upper() != "MGR_ID":
                    raise Refusal("NO_SUCH_OBJECT", f"the device has no parameter {name}")
            case _:
                raise unsupported(request)
        return ""

    def _in_resource(self, resource: Resource, request: Request, place: Place) -> str:
        def ends(prefix: str = "") -> tuple[str, str]:
            return name_in(request, f"{prefix}Source"), name_in(request, f"{prefix}Destination")

        match request.action, request.element:
            case "CREATE", "FB":
                resource.create_block(name_in(request, "Name"), name_in(request, "Type"), place)
            case "DELETE", "FB":
                resource.delete_block(name_in(request, "Name"))
            case "CREATE", "Connection":
                resource.rewire(None, ends(), place)
            case "DELETE", "Connection":
                resource.rewire(ends(), None, place)
            case "CREATE", kind if kind == RECONNECTION:
                resource.rewire(ends("Old"), ends(), place)
            case "START" | "STOP" | "KILL" | "RESET", "":
                resource.command(request.action)
            case "START" | "STOP" | "KILL" | "RESET", "FB":
                resource.command_block(request.action, name_in(request, "Name"))
            case "WRITE", "Connection":
                _write(resource, request)
            case "READ", "Connection":
                found = resource.locate(pin := name_in(request, "Source"))
                return element("Connection", Source=pin, Destination=resource.watches.value(found))
            case "CREATE", "Watch":
                resource.locate(pin := name_in(request, "Source"))
                resource.watches.add(resource.name, pin)
            case "DELETE", "Watch":
                if not resource.watches.remove(resource.name, pin := name_in(request, "Source")):
                    raise Refusal("NO_SUCH_OBJECT", f"{pin} is not watched")
            case "READ", "Watches":
                return self._read_watches([resource])
            case "QUERY", "FB":
                types = {name: block.decl.type for name, block in resource.draft.blocks.items()}
                return queries.describe_blocks(request, types)
            case "QUERY", "Connection":
                pairs = ((str(source), str(target)) for source, target in resource.draft.connections)
                return queries.describe_connections(request, pairs)
            case _:
                raise unsupported(request)
        return ""

    def _resource(self, name: str) -> Resource:
        if name.upper() not in self.resources:
            near = suggest(name[:80], (each.name for each in self.resources.values()))
            remedy = near or "; create it first, as an FB of type EMB_RES"
            raise Refusal("INVALID_DST", f"unknown resource {name:.80}{remedy}")
        return self.resources[name.upper()]

    def _named(self, request: Request) -> Resource:
        if (name := name_in(request, "Name")).upper() not in self.resources:
            raise Refusal("NO_SUCH_OBJECT", f"there is no resource {name}")
        return self.resources[name.upper()]

    def _create(self, name: str, type: str, place: Place) -> None:
        if not queries.is_resource_type(type):
            raise Refusal("UNSUPPORTED_TYPE", f"a device holds resources of type EMB_RES, not {type}")
        check_name(name)
        if name.upper() in self.resources:
            raise Refusal("INVALID_STATE", f"there is a resource {name} already")
        if len(self.resources) == RESOURCES_MAX:
            raise Refusal("OVERFLOW", f"a device holds at most {RESOURCES_MAX} resources")
        # A library never changes its mind about a type, and a new deployment should see edited files.
        self._library = make_library(self.folders)
        host = ResourceHost(self)
        host.services[MANAGER_SERVICE] = partial(self._reconfigure, host)
        host.resource = Resource(name, type, self._library, host, counts_all=place == NOWHERE)
        self.resources[name.upper()] = host.resource

    def _delete(self, resource: Resource) -> None:
        if resource.state is State.RUNNING:
            raise Refusal("INVALID_STATE", f"resource {resource.name} is running; stop or kill it first")
        resource.command("KILL")
        del self.resources[resource.name.upper()]

    def _read_watches(self, resources: Sequence[Resource]) -> str:
        uptime_ms = (self.now_ns() - self._started_ns) // 10**6
        return describe_watches(reading for each in resources for reading in each.watches.read(uptime_ms))

    def _reconfigure(
        self, host: ResourceHost, destination: str, request: Request, done: Callable[[str], None]
    ) -> None:
        def carry_out() -> None:
            status = READY
            try:
                self.execute(destination, request)
            except Refusal as refusal:
                host.log("request", f"a reconfiguration block was refused with {refusal.reason}: {refusal}")
                status = refusal.reason
            host.post_first(partial(done, status))

        host.post_first(carry_out)


def _write(resource: Resource, request: Request) -> None:
    value, pin = request.attributes.get("Source", ""), name_in(request, "Destination")
    match request.attributes.get("force", "").lower(), value.lower():
        case _, "$e":
            resource.trigger(pin)
        case _, "$er":
            resource.watches.reset_count(resource.event(pin))
        case "true", _:
            resource.force(pin, value)
        case "false", "*":
            resource.force(pin, None)
        case _:
            resource.write(pin, value)
