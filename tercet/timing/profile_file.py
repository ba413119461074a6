"""The file in which `tercet profile` keeps what it measured."""

import json
from dataclasses import replace
from typing import Any

from iec61499.errors import ModelError, Place, Problem
from iec61499.text import read_text
from reconfiguration.timing.declared import Timing, service_key
from tercet.tables import DURATION_MAX_NS
from tercet.timing.table import SERVICES, TimingTable

FORMAT_VERSION = 1


def format_profile(measured: Timing, method: list[str]) -> str:
    blocks: dict[str, dict[str, Any]] = {}
    for (block, fingerprint, event), time_ns in sorted(measured.measured.items()):
        blocks.setdefault(block, {"fingerprint": fingerprint, "events_ns": {}})["events_ns"][event] = time_ns
    profile = {
        "format": FORMAT_VERSION,
        "method": method,
        "device_ns": measured.overheads,
        "operations_ns": {service_key(service): time_ns for service, time_ns in measured.operations.items()},
        "blocks": blocks,
    }
    return json.dumps(profile, indent=2) + "\n"


def with_profile(table: TimingTable) -> Timing:
    """What the table declares, and for the rest what its profile holds. Raises ModelError."""
    declared, path = table.declared, table.profile
    if path is None:
        return declared
    if not path.is_file():
        raise ModelError(
            Problem(f"timing.profile: there is no file {path}; run `tercet profile`", table.place)
        )
    try:
        profile = json.loads(read_text(path))
        if (version := profile["format"]) != FORMAT_VERSION:
            message = f"this Tercet reads profiles of format {FORMAT_VERSION}, not {version}"
            raise ModelError(Problem(f"{message}; run `tercet profile` again", Place(str(path))))
        measured = {
            (name, str(block["fingerprint"]), event): time_ns
            for name, block in profile["blocks"].items()
            for event, time_ns in _times(block["events_ns"]).items()
        }
        operations = {SERVICES[key]: time_ns for key, time_ns in _times(profile["operations_ns"]).items()}
        overheads = _times(profile["device_ns"])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        place = Place(str(path), getattr(error, "lineno", None))
        raise ModelError(
            Problem("this is no profile, or it is damaged; run `tercet profile` again", place)
        ) from None
    operations.update(declared.operations)
    overheads.update(declared.overheads)
    return replace(declared, measured=measured, operations=operations, overheads=overheads)


def _times(times: dict[str, Any]) -> dict[str, int]:
    if not all(type(each) is int and 0 <= each <= DURATION_MAX_NS for each in times.values()):
        raise ValueError("a time is a whole number of nanoseconds")
    return times
