"""The Modbus part of `tercet status`. It asks the voter as any master would, so it works from any host."""

import queue
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sifbs.addresses import Address, parse_address
from sifbs.modbus.addressing import Cells, Range
from sifbs.modbus.client import TcpLink
from sifbs.modbus.links import PLANT, PROCESSES, VOTER, Job
from sifbs.modbus.settings import VOTED_UNIT
from sifbs.modbus.units import HEALTH, read_health
from tercet.runs import RunRecord

ANSWER_LIMIT_S = 1.0

_QUORUMS = {"starting": "waits for its replicas", "voting": "votes", "lost": "has NO QUORUM"}


def read_once(address: Address, unit: int, where: Range, timeout_s: float) -> Cells:
    """Raises OSError."""
    outcomes: queue.SimpleQueue[tuple[list[Cells], str]] = queue.SimpleQueue()
    count_max = where.area.read_count_max
    parts = [Range(where.area, at, min(at + count_max, where.end)) for at in where.addresses[::count_max]]
    link = TcpLink(address, unit)
    link.submit(Job([(part, None) for part in parts], int(timeout_s * 1e9), lambda *each: outcomes.put(each)))
    answers, failure = outcomes.get()
    link.close(timeout_s)
    if failure:
        raise OSError(failure)
    return tuple(cell for answer in answers for cell in answer)


def modbus_status(
    addresses: Mapping[str, str], devices: Sequence[str], launchers: Sequence[RunRecord]
) -> dict[str, Any]:
    """`addresses` are those of the voter and the plant, and `devices` write to the voter."""
    local = {name: server for run in launchers for name, server in run.servers.items()}
    report: dict[str, Any] = {}
    for server, address in addresses.items():
        record = local.get(PROCESSES[server])
        report[server] = {
            "address": address,
            "pid": record and record.pid,
            "restarts": record and record.restarts,
        }
    if voter := report.get(VOTER):
        try:
            health = read_health(
                read_once(parse_address(voter["address"]), VOTED_UNIT, HEALTH, ANSWER_LIMIT_S)
            )
        except (OSError, ValueError) as error:
            voter |= {"answers": False, "failure": str(error)}
        else:
            for replica, device in zip(health["replicas"], devices, strict=False):
                replica["device"] = device
            voter |= {"answers": True, **health}
    return report


def modbus_lines(report: Mapping[str, Any]) -> Iterator[str]:
    if voter := report.get(VOTER):
        state = _QUORUMS[voter["quorum"]] if voter["answers"] else f"DOES NOT ANSWER ({voter['failure']})"
        yield f"\nModbus voter at {voter['address']}{_process(voter)} {state}"
        for replica in voter.get("replicas", ()):
            outvoted = f"; times outvoted: {replica['disagreements']}" if replica["disagreements"] else ""
            yield f"  unit {replica['unit']}  {replica.get('device', '')}  {replica['state']}{outvoted}"
    if plant := report.get(PLANT):
        failing = voter and voter.get("forwarding") == "failing"
        yield f"\nplant at {plant['address']}{_process(plant)}" + (
            " DOES NOT TAKE THE OUTPUTS" if failing else ""
        )


def _process(server: Mapping[str, Any]) -> str:
    restarts = f", restarts: {server['restarts']}" if server["restarts"] else ""
    return f" (pid {server['pid']}{restarts})" if server["pid"] else ""
