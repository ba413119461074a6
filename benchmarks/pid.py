"""The experiment of Prenzel and Provost on basic blocks in Erlang: a PID block every 25 ms, behind load
blocks.

There a load process takes 4,000 reductions and the PID block 91; here a load block has the same 44 times the
PID's operations. The reaction time runs from the event that asks for all of them to the PID's output, which
with replicas is the voted output on another device. The paper's figures are of a Raspberry Pi 3.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import mean, median, pstdev

import tercet
from benchmarks.harness import Options, Row, duration, quantile
from benchmarks.pipeline import TYPES, is_whole, read_samples, wait_until

PERIOD_NS = 25_000_000
PAPER_MS = {2: (1.17, 2.93), 4: (2.28, 4.66), 8: (4.53, 6.39), 16: (9.03, 11.0), 32: (18.0, 21.3)}
"""By the number of load blocks: the mean and the longest total time."""
PAPER_COUNT = 1024
PHASES_MS = (1, 3, 5, 8, 14)
"""The five cases share a run, each in a part of the cycle of its own."""


def _add_case(system: tercet.System, n: int, types: Sequence[str], file: Path) -> list[list[str]]:
    """Blocks that one event runs in turn, of which the last is a PID. Returns the three groups' blocks."""
    system.add_block(f"phase{n}", "E_DELAY", DT=f"T#{PHASES_MS[n]}ms")
    system.add_block(f"clock{n}", "E_CYCLE", DT=f"T#{PERIOD_NS}ns")
    system.add_block(f"stamp{n}", "Stamp")
    system.add_block(f"sensor{n}", "F_LINT_TO_REAL")
    system.add_block(f"count{n}", "COUNT")
    system.add_block(f"record{n}", "Record", FILE=f"'{file}'")
    events = [f"START.COLD phase{n}.START", f"phase{n}.EO clock{n}.START", f"clock{n}.EO stamp{n}.REQ"]
    events += [f"stamp{n}.CNF sensor{n}.REQ", f"count{n}.CNF record{n}.REQ"]
    data = [f"stamp{n}.SENT count{n}.IN", f"count{n}.OUT record{n}.SENT", f"count{n}.N record{n}.N"]
    data.append(f"count{n}.N sensor{n}.IN")
    names = [f"block{n}_{k}" for k in range(len(types))]
    for name, type in zip(names, types, strict=True):
        system.add_block(name, type, **({"SP": 50.5} if type == "PID" else {}))
        events.append(f"sensor{n}.CNF {name}.REQ")
        data += [f"sensor{n}.OUT {name}.PV"] * (type == "PID")
    for pair in (*events, f"{names[-1]}.CNF count{n}.REQ"):
        system.connect_event(*pair.split())
    for pair in data:
        system.connect_data(*pair.split())
    return [[f"phase{n}", f"clock{n}", f"stamp{n}"], [f"sensor{n}", f"count{n}", *names], [f"record{n}"]]


def _reactions_ns(cases: Sequence[Sequence[str]], replicated: bool, seconds: int) -> list[list[int]]:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        system = tercet.System("pid", libraries=[TYPES])
        files = [Path(folder, f"samples{n}") for n in range(len(cases))]
        groups = [_add_case(system, n, types, files[n]) for n, types in enumerate(cases)]
        devices = {"input": ["sensor"], "logic": ["plc_a", "plc_b", "plc_c"], "output": ["panel"]}
        for at, (name, on) in enumerate(devices.items() if replicated else ()):
            system.add_group(name, blocks=[block for group in groups for block in group[at]], on=on)
        with tercet.start(system, log=log) as running:
            wait_until(lambda: is_whole(running))
            running.wait(f"{seconds}s")
        runs = [read_samples(file.read_bytes(), 4) for file in files]
    return [[sample.latency_ns for sample in run[len(run) // 5 :]] for run in runs]  # after warming up


def _reaction_rows(kind: str, replicated: bool, seconds: int) -> list[Row]:
    cases = [["Load"] * loads + ["PID"] for loads in PAPER_MS]
    return [
        Row(
            f"PID behind {loads} load blocks, {kind}, reaction time",
            f"mean {duration(mean(times))} ± {duration(pstdev(times))}, "
            f"{duration(min(times))} to {duration(max(times))}",
            f"the paper, on a Raspberry Pi 3: mean {mean_ms} ms, at most {max_ms} ms",
        )
        for (loads, (mean_ms, max_ms)), times in zip(
            PAPER_MS.items(), _reactions_ns(cases, replicated, seconds), strict=True
        )
    ]


def _capacity_row(kind: str, replicated: bool, quick: bool) -> Row:
    """Only a count that has been run is reported. The paper's count gives the first guess."""
    work = f"PID blocks that fit in 25 ms, {kind}"
    paper = f"the paper's estimate, on a Raspberry Pi 3: {PAPER_COUNT:,}"
    count, row = PAPER_COUNT, Row(work, f"fewer than {PAPER_COUNT:,}", paper)
    for attempt in range(1 if quick else 4):
        (times,) = _reactions_ns([["PID"] * count], replicated, 3 if attempt else 2)
        if times and (slow_ns := quantile(times, 0.99)) <= PERIOD_NS:
            found = f"{count:,} (median {duration(median(times))}, p99 {duration(slow_ns)})"
            row = Row(work, found, paper, count / PAPER_COUNT)
            if attempt:
                break
            count = int(round(count * 0.7 * PERIOD_NS / median(times), -2))
        else:
            count = int(round(count * 0.6, -2))
        if count <= PAPER_COUNT:
            break
    return row


def measure(options: Options) -> list[Row]:
    kinds = {"one device": False, "three replicas": True}
    rows = [row for pair in kinds.items() for row in _reaction_rows(*pair, 2 if options.quick else 8)]
    return rows + [_capacity_row(*pair, options.quick) for pair in kinds.items()]
