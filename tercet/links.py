"""Measures the links between running devices, and works out the offset that each sending group needs.

A message is on time if its offset covers the wait for the next promise, the link's delay and the clocks'
skew. The whole round trip stands for the delay, because nothing says how it is split.
"""

import statistics
import time
from collections.abc import Mapping
from typing import Any

from tercet.control import Message
from tercet.reaching import ANSWER_LIMIT_S, Target

FORMAT_VERSION = 1
MARGIN = 2
"""A short measurement misses the worst moments."""
FETCH_PERIOD_S = 0.5

_Link = dict[str, Any]


def measure_links(target: Target, duration_ns: int) -> dict[str, Any]:
    """Raises ModelError if no device answers."""
    round_trips_ns: dict[tuple[str, str], list[int]] = {}
    channels: list[Any] = []
    with target.client() as client:
        if not (devices := target.survey(client)):
            raise target.unreachable(client)
        client.ask(devices, {"op": "links"}, ANSWER_LIMIT_S)
        deadline_s = time.monotonic() + duration_ns / 1e9
        while (left_s := deadline_s - time.monotonic()) > 0:
            time.sleep(min(left_s, FETCH_PERIOD_S))
            for device, reply in client.ask(devices, {"op": "links"}, ANSWER_LIMIT_S).items():
                if devices[device]["version"] == target.usual["version"]:
                    channels = reply.get("channels", channels)
                for peer, measured_ns in reply.get("round_trips_ns", {}).items():
                    round_trips_ns.setdefault((device, peer), []).extend(measured_ns)
        replies = target.survey(client)
    links = {pair: _link(*pair, each, replies.get(pair[0])) for pair, each in sorted(round_trips_ns.items())}
    return {
        "format": FORMAT_VERSION,
        "links": list(links.values()),
        "groups": recommend(target.groups, channels, links),
    }


def recommend(
    groups: Mapping[str, list[str]], channels: list[Any], links: Mapping[tuple[str, str], _Link]
) -> list[dict[str, Any]]:
    """`channels` holds the sender, receiver, heartbeat and offset of each."""
    advice = []
    known = {pair for pair, link in links.items() if link["samples"] and link["skew_ns"] is not None}
    for group in dict.fromkeys(channel[0] for channel in channels):
        outputs = [channel for channel in channels if channel[0] == group]
        receivers = {device for channel in outputs for device in groups.get(channel[1], ())}
        pairs = sorted((one, other) for one in groups.get(group, ()) for other in receivers if one != other)
        measured = [links[pair] for pair in pairs if pair in known]
        unmeasured = [list(pair) for pair in pairs if pair not in known]
        heartbeat_ns = outputs[0][2]
        delay_ns = max((link["worst_ns"] for link in measured), default=0)
        skew_ns = max((abs(link["skew_ns"]) for link in measured), default=0)
        needed_ns = heartbeat_ns + MARGIN * (delay_ns + skew_ns)
        advice.append(
            {
                "name": group,
                "offset_ns": max(channel[3] for channel in outputs),
                "recommended_offset_ns": None if unmeasured else -(-needed_ns // 10**6) * 10**6,
                "heartbeat_ns": heartbeat_ns,
                "delay_ns": delay_ns,
                "skew_ns": skew_ns,
                "unmeasured": unmeasured,
            }
        )
    return advice


def _link(device: str, peer: str, round_trips_ns: list[int], status: Message | None) -> _Link:
    return {
        "from": device,
        "to": peer,
        "samples": len(round_trips_ns),
        "median_ns": statistics.median_high(round_trips_ns) if round_trips_ns else None,
        "worst_ns": max(round_trips_ns, default=None),
        "skew_ns": status and status["clock"]["peers"].get(peer, {}).get("skew_ns"),
    }
