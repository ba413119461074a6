"""How long events wait when a source dies, and what is lost when every replica is frozen.

Both run under `tercet chaos`, so the invariants are checked too. The run fails if one is broken.
"""

from statistics import median

import tercet
from benchmarks.harness import Options, Row, duration
from benchmarks.pipeline import PERIOD_NS
from tercet.chaos.api import make_trial
from tercet.chaos.conductor import Run, conduct
from tercet.chaos.outcome import outcome_of
from tercet.testing import Fault

REPLICAS = ("plc_a", "plc_b", "plc_c")
PATIENCE_NS = 500_000_000


def two_sources() -> tercet.System:
    system = tercet.System("stalls")
    system.add_block("count", "E_CTU")
    system.add_block("show", "OUT_ANY_CONSOLE", QI=True)
    system.connect_event("count.CUO", "show.REQ")
    system.connect_data("count.CV", "show.IN")
    for name in ("left", "right"):
        system.add_block(name, "E_CYCLE", DT=f"T#{PERIOD_NS}ns")
        system.connect_event("START.COLD", f"{name}.START")
        system.connect_event(f"{name}.EO", "count.CU")
        system.add_group(name, blocks=[name], on=[f"{name}_sensor"])
    system.add_group("logic", blocks=["count"], on=REPLICAS, patience=f"{PATIENCE_NS}ns")
    system.add_group("output", blocks=["show"], on=["panel"])
    return system


def checked(faults: list[Fault]) -> Run:
    run = conduct(make_trial(two_sources(), faults, 0, None))
    if explanation := outcome_of(run).explain():
        raise AssertionError(explanation)
    return run


def hold_up_ns(at_ns: int) -> int:
    run = checked([Fault("crash", on="left_sensor", at=at_ns)])
    others = [each for each in run.findings.deliveries if each.sender == "right"]
    return max(each.ran_ns - each.due_ns for each in others if each.ran_ns >= run.strikes[0].began_ns)


def measure(options: Options) -> list[Row]:
    count = 1 if options.quick else 5
    freezes = [Fault("pause", on=REPLICAS, at=f"{1 + 2 * turn}s", lasting="1s") for turn in range(count)]
    frozen = outcome_of(checked(freezes))
    # Each kill comes at another point between two heartbeats.
    held_ns = [hold_up_ns(10**9 + turn * 11_000_000) for turn in range(count)]
    return [
        Row(
            f"Outputs lost, repeated or wrong, all replicas frozen for 1 s, {count} in a row",
            f"{frozen.lost + frozen.repeated + frozen.wrong} of {frozen.outputs:,}",
        ),
        Row(
            f"Hold-up of the other input when a source is killed, worst of {count}",
            f"{duration(max(held_ns))} (median: {duration(median(held_ns))})",
            f"patience: {duration(PATIENCE_NS)}",
            max(held_ns) / PATIENCE_NS,
            at_most=1,
        ),
    ]
