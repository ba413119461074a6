import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from tercet.cli.options import AsJson, SystemPath, duration_ns
from tercet.links import MARGIN, measure_links
from tercet.reaching import find_target


def links(
    system: SystemPath,
    duration: Annotated[str, typer.Option("--for", metavar="10s", help="Measure for this long.")] = "10s",
    as_json: AsJson = False,
) -> None:
    """Measure the links between the devices of the running system, and recommend offsets."""
    if (measuring_ns := duration_ns(duration)) < 10**9:
        raise typer.BadParameter("measure for at least 1s", param_hint="--for")
    report = measure_links(find_target(system), measuring_ns)
    print(json.dumps(report) if as_json else "\n".join(_lines(report)))
    if any(group["unmeasured"] for group in report["groups"]):
        raise typer.Exit(1)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    if not report["links"]:
        yield "The system has no links between devices."
    else:
        names = [f"{link['from']} -> {link['to']}" for link in report["links"]]
        width = max(map(len, names))
        yield f"{'round trips':{width}}  samples      median       worst        skew"
        for name, link in zip(names, report["links"], strict=True):
            times = (f"{_ms(link[key]):>10}" for key in ("median_ns", "worst_ns", "skew_ns"))
            yield f"{name:{width}}  {link['samples']:7}  {'  '.join(times)}"
    for group in report["groups"]:
        yield f"\n[groups.{group['name']}]"
        if group["unmeasured"]:
            yield "# no advice: no answer on " + ", ".join(" -> ".join(pair) for pair in group["unmeasured"])
        else:
            yield (
                f'offset = "{group["recommended_offset_ns"] // 10**6}ms"  '
                f"# now {group['offset_ns'] / 1e6:g} ms; "
                f"heartbeat {group['heartbeat_ns'] / 1e6:g} ms + "
                f"{MARGIN} x (delay {_ms(group['delay_ns'])} + skew {_ms(group['skew_ns'])})"
            )


def _ms(time_ns: int | None) -> str:
    return "-" if time_ns is None else f"{time_ns / 1e6:.3f} ms"
