"""Carries a live update out: prepares every device, then starts attempts until one commits or time is up.

The devices decide each attempt among themselves, so this command may die at any moment.
"""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from iec61499.errors import ModelError, Problem
from sifbs.addresses import Address, parse_address
from tercet.bundle import Bundle, make_bundle, timing_digest
from tercet.control import Client, Message
from tercet.deployment import Deployment
from tercet.keys import Keyring, Member, Role, keys_of, read_keyring
from tercet.reaching import ANSWER_LIMIT_S, BUSY_LIMIT_S, Target, ask_launcher
from tercet.runs import RunRecord
from tercet.system import System, deployment_of, origin_of
from tercet.timing.analysis import UpdateAnalysis
from tercet.timing.report import decision_report
from tercet.timing.text import findings, unanalysed
from tercet.transition import Transition, check_quorums
from tercet.updating import in_flight

PREPARE_LIMIT_S = 120.0
SLOW_IMPORT_S = 3.0
RETIRE_LIMIT_S = 3.0
"""A device that an update has left without a group ends within this time, unless it is a spare."""
SETTLE_LIMIT_S = 30.0
"""How long devices may take to end an attempt that is under way when time is up."""
LEAD_NS = 20_000_000
"""From the start of an attempt to its switch: time for every device to hear of it."""
POLL_S = 0.02


def apply_update(
    target: Target,
    old: System,
    new: System,
    progress: Callable[[str], None] = lambda _: None,
    force: bool = False,
) -> bool:
    """Return False if there is nothing to change. Raises ModelError, with the system on one version.

    If the system runs `new` already, the devices that lack that version, its deadlines or its keys get them.
    """
    before, after = deployment_of(old), deployment_of(new)
    transition = Transition(before, after, "")
    keys = after.description.security.keys
    if bool(keys) != bool(target.key_folders):
        raise _refusal("an update cannot turn keys on or off; restart the system for that")
    keyring = read_keyring(keys, after.topology.devices)
    target.key_folders += [keys] if keys else []
    with target.client(writes=True) as client:
        if client.own and client.own.public not in keys_of(keyring, Role.OPERATOR).values():
            raise _refusal("it withdraws the key that it is made with; have another operator make it")
        replies = target.survey(client)
        if not replies:
            raise target.unreachable(client)
        is_changed: bool = target.usual["version"] != after.fingerprint.hex()
        if is_changed:
            _check_version(before, replies)
            absent = [device for device in before.topology.devices if device not in replies]
            check_quorums(before, after, absent)
            order = _check_timing(transition, progress, force)
            client.keys = keys_of(keyring, Role.DEVICE) | client.keys
            addresses = _add_devices(target, client, old, after, keyring, progress)
            target.addresses = {name: str(address) for name, address in addresses.items()}
            devices = [device for device in transition.devices if device not in absent]
            history = (*target.usual["history"], before.fingerprint)
            _Update(client, devices, absent, progress).run(
                before, make_bundle(new, addresses, order=order, keyring=keyring, history=history), after
            )
            for device in absent:
                if device in addresses:
                    progress(f"{device} is down; if it comes back with the old version, repeat this command")
        else:
            _check_addresses(target, before, after)
            is_changed = _bring_in_line(target, client, new, keyring, replies, progress)
            for device in sorted(target.addresses.keys() - replies.keys()):
                progress(f"{device} is down; repeat this command when it is back")
    # Also if NEW ran already: the command that brought it may have died before it came this far.
    _tell_launchers(target, new)
    if not is_changed and before.fingerprint != after.fingerprint:
        raise _refusal("OLD is not what is running; NEW is running already")
    if before.description.clock != after.description.clock:
        progress("the changes to [clock] take effect on each host when `tercet run` next starts there")
    return is_changed


def _tell_launchers(target: Target, new: System) -> None:
    """From then on, commands find the running system by the new file too."""
    path = origin_of(new)[3]
    groups = {group.name: group.devices for group in deployment_of(new).topology.groups}
    updated = {"paths": [str(path)] if path else [], "groups": groups, "addresses": target.addresses}
    for launcher in target.launchers:
        with suppress(ModelError):  # It has ended if the update took all its devices away.
            ask_launcher(launcher, {"updated": updated})


def _refusal(cause: str) -> ModelError:
    return ModelError(Problem(f"the update was not made, and the system runs on unchanged: {cause}"))


def _remedy(before: Deployment, obstacle: str) -> str:
    topology = before.topology
    for edge in ((each.sender.name, each.receiver.name) for each in topology.channels):
        if obstacle == in_flight(*edge):
            gap_ns = topology.gaps_ns().get(edge)
            cause = (
                f"the offsets along a cycle, or along two paths, keep each in flight for {gap_ns / 1e6:g} ms"
                if gap_ns
                else "they go round a cycle of groups without a rest"
            )
            return (
                f", because {cause}. An update needs a longer gap between them: slow or pause their source, "
                "or stop the system and run NEW"
            )
    return "; remove the cause, or raise time_limit in the [update] table of NEW"


def _check_timing(transition: Transition, progress: Callable[[str], None], force: bool) -> list[str]:
    """Refuse an infeasible plan unless forced. Return the keys of its operations in the optimised order."""
    analysis = UpdateAnalysis(transition)
    report = decision_report(analysis)
    causes = list(findings(report))
    if causes and not force:
        raise _refusal(
            f"it is infeasible: {'; '.join(causes)}. See `tercet plan`; force it with --force or force=True"
        )
    for line in (
        *(f"forced: {each}" for each in causes),
        *(f"not analysed: {each}" for each in unanalysed(report)),
    ):
        progress(line)
    return [operation.key for operation in analysis.sequence] if analysis.ordering else []


def _check_addresses(target: Target, before: Deployment, after: Deployment) -> None:
    for name, running in target.addresses.items():
        address = after.description.addresses.get(name)
        if address and address not in (before.description.addresses.get(name), parse_address(running)):
            raise _immovable(name, parse_address(running), address)


def _immovable(device: str, old: Address, new: Address) -> ModelError:
    return _refusal(f"device {device} cannot move from {old} to {new} while it runs; add a new device")


def _check_version(before: Deployment, replies: dict[str, Message]) -> None:
    others = [device for device, reply in replies.items() if reply["version"] != before.fingerprint.hex()]
    if others:
        remedy = "give the files that it was started or last updated from"
        if len(others) < len(replies):
            remedy += ", or bring every device to OLD with `tercet apply OLD OLD`"
        raise _refusal(f"OLD is not what is running on {', '.join(others)}; {remedy}")


def _bring_in_line(
    target: Target,
    client: Client,
    system: System,
    keyring: Keyring,
    replies: Mapping[str, Message],
    progress: Callable[[str], None],
) -> bool:
    """Give the system's version, its deadlines and these keys to the devices that lack any. Return whether
    some did.
    """
    version, timing = deployment_of(system).fingerprint.hex(), timing_digest(origin_of(system)[0])
    lagging = [
        device
        for device, reply in replies.items()
        if (reply["version"], reply["timing"]) != (version, timing)
        or {name: Member(*each) for name, each in reply["keyring"].items()} != keyring
    ]
    addresses = {name: parse_address(address) for name, address in target.addresses.items()}
    for device in lagging:
        _Update(client, [device], (), progress).adopt(
            make_bundle(system, addresses, keyring=keyring, history=target.usual["history"])
        )
    return bool(lagging)


def _add_devices(
    target: Target,
    client: Client,
    old: System,
    after: Deployment,
    keyring: Keyring,
    progress: Callable[[str], None],
) -> dict[str, Address]:
    """Have the devices that the update adds started, unless they wait as spares. Return all new addresses."""
    fixed = after.description.addresses
    for name, address in fixed.items():
        if client.addresses.setdefault(name, address) != address:
            raise _immovable(name, client.addresses[name], address)
    added = [name for name in after.topology.devices if name not in target.addresses]
    waiting = client.ask([name for name in added if name in fixed], {"op": "status"}, ANSWER_LIMIT_S)
    launcher = next((each for each in target.launchers if each.is_whole), None)
    if missing := [n for n in added if n not in waiting or (launcher and waiting[n].get("is_spent"))]:
        if missing[0] in client.refusals:
            raise _refusal(f"device {missing[0]}: {client.refusals[missing[0]]}")
        if not launcher:
            raise _refusal(
                f"device {missing[0]} is not running; start it on its host with "
                f"`tercet run OLD --spare {missing[0]}={fixed.get(missing[0], 'HOST:PORT')}`"
                + ("" if missing[0] in fixed else ", and give it that address in NEW")
            )
        waiting |= _start_devices(launcher, client, missing, after)
    # A spare may have been started from older files, or for an earlier update, and must run OLD to take part.
    stale = {
        name: reply
        for name, reply in waiting.items()
        if reply.get("version", target.usual["version"]) != target.usual["version"]
    }
    _bring_in_line(
        target,
        client,
        old,
        {**{name: Member(*each) for name, each in target.usual["keyring"].items()}, **keyring},
        stale,
        progress,
    )
    return {name: client.addresses[name] for name in after.topology.devices}


def _start_devices(
    launcher: RunRecord, client: Client, names: Sequence[str], after: Deployment
) -> dict[str, Message]:
    """Return their statuses. One that an earlier update has left may be about to end, and is started anew."""
    request = {
        "add": {name: str(after.description.addresses.get(name, "")) for name in names},
        "keys": str(after.description.security.keys or ""),
    }
    started_s = time.monotonic()
    while (waited_s := time.monotonic() - started_s) < PREPARE_LIMIT_S:
        addresses = ask_launcher(launcher, request)["addresses"]
        client.addresses |= {name: parse_address(addresses[name]) for name in names}
        client.tokens |= dict.fromkeys(names, launcher.token)
        replies = client.ask(names, {"op": "status"}, ANSWER_LIMIT_S, BUSY_LIMIT_S)
        may_end = waited_s < RETIRE_LIMIT_S and any(reply.get("is_spent") for reply in replies.values())
        if len(replies) == len(names) and not may_end:
            return replies
        time.sleep(POLL_S)
    raise _refusal(f"not all of {', '.join(names)} could be started; see the log of `tercet run`")


class _Update:
    def __init__(
        self, client: Client, devices: Sequence[str], absent: Sequence[str], progress: Callable[[str], None]
    ) -> None:
        self._client, self._devices, self._absent, self._progress = client, devices, absent, progress
        self._ticket = secrets.token_bytes(8)

    def adopt(self, bundle: Bundle) -> None:
        """Have one device take a bundle as it is. If that is another version, it restarts and rejoins."""
        (device,) = self._devices
        self._hand_over(device, {"op": "adopt", "bundle": replace(bundle, ticket=self._ticket).pack()})
        deadline_s = time.monotonic() + PREPARE_LIMIT_S
        while not self._poll().get(device, {}).get("committed"):
            if time.monotonic() > deadline_s:
                raise ModelError(Problem(f"device {device} did not come back; see its log"))
        self._progress(f"{device} is up to date")

    def run(self, before: Deployment, bundle: Bundle, after: Deployment) -> None:
        request = {
            "op": "prepare",
            "old": before.fingerprint,
            "bundle": replace(bundle, ticket=self._ticket).pack(),
        }
        try:
            # One at a time and in a fixed order: the others keep their pace, and of two updates one gets all.
            for device in self._devices:
                self._prepare(device, request)
                self._progress(f"{device} is ready")
            self._switch(before, after.update.time_limit_ns / 1e9)
        except BaseException:
            self._client.ask(self._devices, {"op": "release", "ticket": self._ticket}, ANSWER_LIMIT_S)
            raise

    def _hand_over(self, device: str, request: Message) -> None:
        reply = self._client.ask([device], request, 3 * ANSWER_LIMIT_S).get(
            device, {"error": "it does not answer"}
        )
        if "error" in reply:
            raise _refusal(f"device {device}: {reply['error']}")

    def _prepare(self, device: str, request: Message) -> None:
        self._hand_over(device, request)
        started_s = answered_s = time.monotonic()
        cause = ""
        while time.monotonic() < min(started_s + PREPARE_LIMIT_S, answered_s + 10 * ANSWER_LIMIT_S):
            if state := self._poll().get(device):
                answered_s = time.monotonic()
                if state["prepared"]:
                    return
                if not state["holds"]:
                    raise _refusal(f"device {device} restarted")
                if state["importing"] and answered_s > started_s + SLOW_IMPORT_S:
                    if not cause:
                        self._progress(f"waiting: device {device} is in an import, at {state['importing']}")
                    cause = f": it hung in an import, at {state['importing']}"
        raise _refusal(f"device {device} did not get ready{cause}")

    def _switch(self, before: Deployment, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        lead_ns, attempts = LEAD_NS, 0
        obstacles: Counter[str] = Counter()
        while True:
            states = self._poll()
            if any(state["committed"] for state in states.values()):
                return self._await_all()
            if any(state["busy"] for state in states.values()) or not states:
                if time.monotonic() > deadline_s + SETTLE_LIMIT_S:
                    message = (
                        "too few devices answer to end the update; see `tercet status` once they are back"
                    )
                    raise ModelError(Problem(message))
                continue
            if lost := [name for name in self._devices if name not in states or not states[name]["prepared"]]:
                if any(name in states for name in lost) or time.monotonic() > deadline_s:
                    raise _refusal(f"device {lost[0]} failed during the update")
                continue
            latest = next((state["obstacle"] for state in states.values() if state["obstacle"]), "")
            if latest:
                obstacles[latest] += 1
                if obstacles[latest] == 1:
                    self._progress(f"waiting: {latest}")
            if attempts and time.monotonic() > deadline_s:
                usual = max(obstacles, key=obstacles.__getitem__, default="no attempt could begin")
                raise _refusal(f"its time limit of {limit_s:g} s passed: {usual}{_remedy(before, usual)}")
            if "too late" in latest:
                lead_ns = min(2 * lead_ns, 10**9)
            # A varying lead keeps attempts from locking on to one phase of a cycle.
            request = {"op": "attempt", "ticket": self._ticket, "absent": self._absent}
            self._client.ask(
                self._devices[:1],
                {**request, "lead_ns": lead_ns + secrets.randbelow(LEAD_NS)},
                ANSWER_LIMIT_S,
            )
            attempts += 1
            time.sleep(2 * lead_ns / 1e9)

    def _await_all(self) -> None:
        deadline_s = time.monotonic() + 2 * ANSWER_LIMIT_S
        while time.monotonic() < deadline_s and any(state["busy"] for state in self._poll().values()):
            pass

    def _poll(self) -> dict[str, Message]:
        """Ask how far the devices are, which also renews their leases."""
        time.sleep(POLL_S)
        replies = self._client.ask(self._devices, {"op": "progress", "ticket": self._ticket}, ANSWER_LIMIT_S)
        for device, reply in replies.items():
            if cause := reply.get("error") or reply["failure"]:
                raise _refusal(f"device {device}: {cause}")
        return replies
