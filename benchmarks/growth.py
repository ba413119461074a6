"""How the cost grows with replicas and channels, and what an idle device costs."""

import time
from functools import partial
from statistics import median

import tercet
from benchmarks.harness import Options, Row, duration
from benchmarks.pipeline import Pipeline, cpu_ns, is_whole, kill, latencies, memory_bytes, pids, wait_until

_HOUR_NS = 3600 * 10**9


def _loads(running: tercet.RunningSystem, seconds: int) -> dict[str, float]:
    """The share of a core that each device uses."""
    devices = pids(running)
    time.sleep(0.5)
    before, start_ns = {name: cpu_ns(pid) for name, pid in devices.items()}, time.monotonic_ns()
    time.sleep(seconds)
    return {
        name: (cpu_ns(pid) - before[name]) / (time.monotonic_ns() - start_ns) for name, pid in devices.items()
    }


def _add_sources(system: tercet.System, channels: int) -> list[str]:
    """Groups that share the source's device, each with a channel of its own into the replicas."""
    system.add_block("others", "E_CTU")
    for number in range(channels - 1):
        system.add_block(f"source{number}", "E_CYCLE", DT="T#1s")
        system.connect_event("START.COLD", f"source{number}.START")
        system.connect_event(f"source{number}.EO", "others.CU")
        system.add_group(f"source{number}", blocks=[f"source{number}"], on=["sensor"])
    return ["others"]


def _compare(what: str, sizes: tuple[int, int], pipelines: list[Pipeline], seconds: int) -> list[Row]:
    loads, delays = [], []
    for pipeline in pipelines:
        with pipeline.run() as running:
            loads.append(sum(_loads(running, seconds).values()))
        delays.append(median(latencies(pipeline.samples)))
    small, large, linear = f"{sizes[0]} {what}", f"{sizes[1]} {what}", round(sizes[1] / sizes[0], 2)
    return [
        Row(
            f"{large}, CPU of all devices",
            f"{loads[1]:.0%}",
            f"{small}: {loads[0]:.0%}",
            loads[1] / loads[0],
            linear,
        ),
        Row(
            f"{large}, median latency",
            duration(delays[1]),
            f"{small}: {duration(delays[0])}",
            delays[1] / delays[0],
            linear,
        ),
    ]


def _idle(seconds: int) -> list[Row]:
    with Pipeline(period_ns=_HOUR_NS).run() as running:
        load = max(_loads(running, seconds).values())
        size = max(map(memory_bytes, pids(running).values()))
        killed_ns = kill(pids(running)["plc_0"])
        wait_until(lambda: not is_whole(running))
        wait_until(lambda: running.status()["devices"][1]["answers"])
        started_ns = time.monotonic_ns() - killed_ns
    return [
        Row("Busiest idle device, share of a core", f"{load:.1%}", "3%", load / 0.03, 1),
        Row("Memory of an idle device", f"{size / 2**20:.0f} MiB"),
        Row("From SIGKILL until the new process answers", duration(started_ns)),
    ]


def measure(options: Options) -> list[Row]:
    seconds = 2 if options.quick else 8
    channels = [Pipeline(period_ns=20_000_000, extend=partial(_add_sources, channels=n)) for n in (10, 100)]
    return [
        *_compare("replicas", (3, 7), [Pipeline(replicas=3), Pipeline(replicas=7)], seconds),
        *_compare("channels", (10, 100), channels, 2 * seconds),
        *_idle(seconds),
    ]
