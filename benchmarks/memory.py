"""Memory over a million messages, with one replica dead and one receiver stalled.

Run it as `python benchmarks/memory.py`. All six devices run in this process on virtual time, so what it holds
is what they hold together.
"""

import gc
import resource
import sys

from tercet import System
from tercet.simulation.world import World
from tercet.system import deployment_of
from tercet.testing import Fault

PERIOD_NS = 1000
SAMPLES = 10
GROWTH_MAX = 1.1


def build() -> System:
    system = System("memory")
    system.add_block("clock", "E_CYCLE", DT=f"T#{PERIOD_NS}ns")
    system.add_block("relay", "E_SPLIT")
    system.add_block("live", "E_SPLIT")
    system.add_block("stalled", "E_SPLIT")
    for source, target in (
        ("START.COLD", "clock.START"),
        ("clock.EO", "relay.EI"),
        ("relay.EO1", "live.EI"),
        ("relay.EO2", "stalled.EI"),
    ):
        system.connect_event(source, target)
    groups = {
        "clock": ["sensor"],
        "relay": ["plc_a", "plc_b", "plc_c"],
        "live": ["panel"],
        "stalled": ["logger"],
    }
    for block, devices in groups.items():
        system.add_group(block, blocks=[block], on=devices, patience="20ms")
    return system


def main(messages: int = 1_000_000) -> bool:
    faults = [Fault("crash", at="10ms", on="plc_c"), Fault("pause", at="10ms", on="logger")]
    world = World(deployment_of(build()), faults, records=False)
    inbox = world.devices["panel"].node.replicas["live"].inboxes[0]
    blocks = []
    print(f"{'voted messages':>15} {'Python blocks':>14} {'peak RSS':>10}")
    for sample in range(1, SAMPLES + 1):
        while inbox.consumed < sample * messages // SAMPLES:
            world.run(1000 * PERIOD_NS)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
        peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{inbox.consumed:>15,} {blocks[-1]:>14,} {peak_mib:>6.1f} MiB", flush=True)
    growth = max(blocks[SAMPLES // 2 :]) / max(blocks[: SAMPLES // 2])
    print(f"second half / first half: {growth:.3f}; lost: {inbox.lost}")
    return growth > GROWTH_MAX or inbox.lost > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
