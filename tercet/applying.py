"""Carries a live update out: prepares every device, then starts attempts until one commits or time is up.

The devices decide each attempt among themselves, so this command may die at any moment.
"""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from iec61499.errors import ModelError, Problem
from sifbs.addresses import Address, parse_address
from tercet.bundle import make_bundle
from tercet.control import Client, Message
from tercet.deployment import Deployment
from tercet.reaching import ANSWER_LIMIT_S, Target, ask_launcher, not_running
from tercet.system import System, deployment_of, origin_of
from tercet.transition import Transition, check_quorums

PREPARE_LIMIT_S = 120.0
SETTLE_LIMIT_S = 30.0
"""How long devices may take to end an attempt that is under way when time is up."""
LEAD_NS = 20_000_000
"""From the start of an attempt to its switch: time for every device to hear of it."""
POLL_S = 0.02


def apply_update(
    target: Target, old: System, new: System, progress: Callable[[str], None] = lambda _: None
) -> bool:
    """Return False if there is nothing to change. Raises ModelError, with the system on one version."""
    before, after = deployment_of(old), deployment_of(new)
    transition = Transition(before, after, "")
    with target.client() as client:
        replies = target.survey(client)
        if not replies:
            raise not_running(target.name)
        _check_version(before, after, replies)
        if before.fingerprint != after.fingerprint:
            absent = [device for device in before.topology.devices if device not in replies]
            check_quorums(before, after, absent)
            target.addresses = {name: str(each) for name, each in _add_devices(target, client, after).items()}
            devices = [device for device in transition.devices if device not in absent]
            _Update(client, devices, absent, progress).run(before, new, target)
    path = origin_of(new)[3]
    groups = {group.name: group.devices for group in after.topology.groups}
    updated = {"paths": [str(path)] if path else [], "groups": groups, "addresses": target.addresses}
    for launcher in target.launchers:
        with suppress(ModelError):  # It has ended if the update took all its devices away.
            ask_launcher(launcher, {"updated": updated})
    return before.fingerprint != after.fingerprint


def _refusal(cause: str) -> ModelError:
    return ModelError(Problem(f"the update was not made, and the system runs on unchanged: {cause}"))


def _check_version(before: Deployment, after: Deployment, replies: dict[str, Message]) -> None:
    others = {
        device: reply["version"]
        for device, reply in replies.items()
        if reply["version"] != before.fingerprint.hex()
    }
    if set(others.values()) == {after.fingerprint.hex()}:
        raise _refusal("OLD is not what is running; NEW is running already")
    if others:
        raise _refusal(
            f"OLD is not what is running on {', '.join(others)}; "
            "give the files that it was started or last updated from"
        )


def _add_devices(target: Target, client: Client, after: Deployment) -> dict[str, Address]:
    """Have the devices that the update adds started, unless they wait as spares. Return all new addresses."""
    fixed = after.description.addresses
    for name, address in fixed.items():
        if client.addresses.setdefault(name, address) != address:
            raise _refusal(
                f"device {name} cannot move from {client.addresses[name]} to {address} while it runs; "
                "add a new device"
            )
    added = [name for name in after.topology.devices if name not in target.addresses]
    waiting = client.ask([name for name in added if name in fixed], {"op": "status"}, ANSWER_LIMIT_S)
    if missing := [name for name in added if name not in waiting]:
        if not target.launchers:
            raise _refusal(
                f"device {missing[0]} is not running; "
                f"start it with `tercet run OLD --spare {missing[0]}=HOST:PORT`"
            )
        launcher = target.launchers[0]
        reply = ask_launcher(launcher, {"add": {name: str(fixed.get(name, "")) for name in missing}})
        for name in missing:
            client.addresses[name], client.tokens[name] = (
                parse_address(reply["addresses"][name]),
                launcher.token,
            )
        if len(client.ask(missing, {"op": "status"}, PREPARE_LIMIT_S)) < len(missing):
            raise _refusal(f"not all of {', '.join(missing)} could be started")
    return {name: client.addresses[name] for name in after.topology.devices}


class _Update:
    def __init__(
        self, client: Client, devices: Sequence[str], absent: Sequence[str], progress: Callable[[str], None]
    ) -> None:
        self._client, self._devices, self._absent, self._progress = client, devices, absent, progress
        self._ticket = secrets.token_bytes(8)

    def run(self, before: Deployment, new: System, target: Target) -> None:
        addresses = {name: parse_address(address) for name, address in target.addresses.items()}
        request = {
            "op": "prepare",
            "old": before.fingerprint,
            "bundle": make_bundle(new, addresses, self._ticket).pack(),
        }
        try:
            # One at a time and in a fixed order: the others keep their pace, and of two updates one gets all.
            for device in self._devices:
                self._prepare(device, request)
                self._progress(f"{device} is ready")
            self._switch(deployment_of(new).update.time_limit_ns / 1e9)
        except BaseException:
            self._client.ask(self._devices, {"op": "release", "ticket": self._ticket}, ANSWER_LIMIT_S)
            raise

    def _prepare(self, device: str, request: Message) -> None:
        reply = self._client.ask([device], request, 3 * ANSWER_LIMIT_S).get(
            device, {"error": "it does not answer"}
        )
        if "error" in reply:
            raise _refusal(f"device {device}: {reply['error']}")
        deadline_s = time.monotonic() + PREPARE_LIMIT_S
        answered_s = time.monotonic()
        while time.monotonic() < min(deadline_s, answered_s + 10 * ANSWER_LIMIT_S):
            if state := self._poll().get(device):
                answered_s = time.monotonic()
                if state["prepared"]:
                    return
                if not state["holds"]:
                    raise _refusal(f"device {device} restarted")
        raise _refusal(f"device {device} did not get ready")

    def _switch(self, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        lead_ns, obstacle, attempts = LEAD_NS, "", 0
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
            if latest and latest != obstacle:
                obstacle = latest
                self._progress(f"waiting: {obstacle}")
            if attempts and time.monotonic() > deadline_s:
                raise _refusal(f"its time limit of {limit_s:g} s passed: {obstacle}")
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
