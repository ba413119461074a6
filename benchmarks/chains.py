"""CPU time for each delivered event, beside 4diac FORTE on the same boot file.

Each network is a ring that goes round a given number of times. FORTE's time is that of its process, less that
of a run with one round. It tells of its end only if it has worked out the same result as Tercet. It listens
on every interface, so it runs in a network namespace of its own.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import Options, Row, duration
from benchmarks.pipeline import TYPES, cpu_ns, wait_until
from iec61499.bootfile import load_boot_file
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.library import Library
from iec61499.network import Network

DONE = "done"
RATIO_MAX = 2


class Ring:
    """A boot file. `tail` is the output event that the next cell follows, and `result` an output to check."""

    def __init__(self) -> None:
        self._blocks: list[str] = []
        self._wires: list[str] = []
        self.tail, self.result = "again.EO0", "laps.CV"
        self.first = ""

    def block(self, name: str, type: str, **parameters: object) -> None:
        self._blocks.append(f'"CREATE"><FB Name="{name}" Type="{type}" />')
        for pin, value in parameters.items():
            self._blocks.append(f'"WRITE"><Connection Source="{value}" Destination="{name}.{pin}" />')

    def wire(self, text: str) -> None:
        for source, target in (each.split(">") for each in text.split()):
            self._wires.append(f'"CREATE"><Connection Source="{source}" Destination="{target}" />')

    def follow(self, head: str, tail: str) -> None:
        self.first = self.first or head
        self.wire(f"{self.tail}>{head}")
        self.tail = tail

    def text(self, rounds: int, expected: int | None = None) -> str:
        end = Ring()
        end.block("laps", "E_CTU", PV=rounds)
        end.block("again", "E_SWITCH")
        end.block("same", "F_EQ", IN2=f"DINT#{expected or 0}")
        end.block("gate", "E_PERMIT")
        end.block("end", "CSV_WRITER_1", QI=str(expected is not None).upper(), FILE_NAME=f"'{DONE}'")
        end.wire(f"START.COLD>{self.first} {self.tail}>laps.CU laps.CUO>again.EI laps.Q>again.G")
        end.wire(f"again.EO1>same.REQ {self.result}>same.IN1 same.CNF>gate.EI same.OUT>gate.PERMIT")
        end.wire("gate.EO>end.INIT laps.CV>end.SD_1")
        requests = (*self._blocks, *end._blocks, *self._wires, *end._wires, '"START">')
        lines = ['"CREATE"><FB Name="R" Type="EMB_RES" />', *requests]
        return "".join(
            f'{"R" * bool(n)};<Request ID="{n}" Action={line}</Request>\n' for n, line in enumerate(lines)
        )


def counters(ring: Ring) -> None:
    for n in range(99):  # the one that counts the rounds is the hundredth
        ring.block(f"c{n}", "E_CTU", PV=1000)
        ring.follow(f"c{n}.CU", f"c{n}.CUO")


def _operator(ring: Ring, name: str, type: str, constant: str, result: str = "") -> None:
    """FORTE 2.0.1 cannot connect two generic pins, so a block of the `result` type passes the value on."""
    ring.block(name, type, IN2=constant)
    ring.wire(f"{ring.result}>{name}.IN1")
    ring.follow(f"{name}.REQ", f"{name}.CNF")
    if result:
        ring.result = f"{name}.OUT"
        _stage(ring, f"{name}_typed", f"{result}2{result}")


def _stage(ring: Ring, name: str, type: str) -> None:
    ring.block(name, type)
    ring.wire(f"{ring.result}>{name}.IN")
    ring.follow(f"{name}.REQ", f"{name}.CNF")
    ring.result = f"{name}.OUT"


def mixed(ring: Ring) -> None:
    """Each cell computes, branches on the result into arms of unequal length, and runs a side line."""
    _stage(ring, "seed", "F_UINT_TO_DINT")
    for n in range(10):
        _operator(ring, f"mul{n}", "F_MUL", "DINT#31", "DINT")
        _operator(ring, f"mod{n}", "F_MOD", "DINT#10007", "DINT")
        _operator(ring, f"high{n}", "F_GT", "DINT#5000")
        for type in ("SWITCH", "T_FF", "MERGE", "SPLIT", "R_TRIG", "CTU"):
            ring.block(f"{type}{n}", f"E_{type}")
        ring.follow(f"SWITCH{n}.EI", f"SPLIT{n}.EO1")
        ring.wire(
            f"high{n}.OUT>SWITCH{n}.G SWITCH{n}.EO0>MERGE{n}.EI1 SWITCH{n}.EO1>T_FF{n}.CLK "
            f"T_FF{n}.EO>MERGE{n}.EI2 MERGE{n}.EO>SPLIT{n}.EI "
            f"SPLIT{n}.EO2>R_TRIG{n}.EI T_FF{n}.Q>R_TRIG{n}.QI R_TRIG{n}.EO>CTU{n}.CU"
        )


def arithmetic(ring: Ring) -> None:
    """Python has to round each result to 32 bits."""
    _stage(ring, "seed", "F_UINT_TO_REAL")
    for n, type in enumerate(("F_MUL", "F_ADD", "F_DIV", "F_SUB", "F_MAX") * 10):
        _operator(ring, f"r{n}", type, "REAL#2.0", "REAL")
    _stage(ring, "whole", "F_REAL_TO_DINT")


def wide(ring: Ring) -> None:
    """One event starts 30 lines, whose events alternate in the queue."""
    ring.block("fan", "E_SPLIT")
    ring.follow("fan.EI", "fan.EO2")
    for n in range(30):
        source = "fan.EO1"
        for name, type, event in (
            ("a", "E_CTU", "CU"),
            ("b", "E_T_FF", "CLK"),
            ("c", "E_PERMIT", "EI"),
            ("d", "E_CTU", "CU"),
        ):
            ring.block(f"{name}{n}", type)
            ring.wire(f"{source}>{name}{n}.{event}")
            source = f"{name}{n}.{'CUO' if event == 'CU' else 'EO'}"
        ring.wire(f"b{n}.Q>c{n}.PERMIT")
    for n in range(3):  # the next round begins when the lines have ended
        ring.block(f"wait{n}", "E_SPLIT")
        ring.follow(f"wait{n}.EI", f"wait{n}.EO1")


def composites(ring: Ring) -> None:
    """Types from files, which FORTE would have to be rebuilt for: a composite around two ST blocks."""
    _stage(ring, "seed", "F_UINT_TO_DINT")
    for n in range(20):
        _stage(ring, f"stage{n}", "Stage")


NETWORKS: dict[str, Callable[[Ring], None]] = {
    "Loop of 100 E_CTU": counters,
    "Mixed: integer arithmetic, branches, side lines": mixed,
    "Mixed: REAL arithmetic": arithmetic,
    "Mixed: 30 parallel lines": wide,
    "Mixed: composites with ST": composites,
}


def _load(path: Path, text: str) -> Network:
    path.write_text(text)
    return elaborate(load_boot_file(path), Library([TYPES]))


def _run(network: Network, fused: bool = True) -> tuple[Engine, int]:
    engine = Engine(network, events_max=sys.maxsize, fused=fused)
    start_ns = time.process_time_ns()
    engine.start()
    return engine, time.process_time_ns() - start_ns


def _deliveries(network: Network) -> int:
    engine, counter = Engine(network, events_max=sys.maxsize, fused=False), itertools.count()
    for block, event in {(c.target, c.target_pin) for c in network.events}:
        engine.tap(block, event, counter.__next__)
    engine.start()
    return next(counter)


def _forte_ns(binary: Path, boot_file: Path) -> int:
    """FORTE's own way to end from a boot file sometimes hangs, so it makes a file, and is then killed."""
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
    command = [*unshare, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", binary, "-f", boot_file]
    done = boot_file.with_name(DONE)
    done.unlink(missing_ok=True)
    with subprocess.Popen(
        command, cwd=done.parent, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
    ) as process:
        try:
            wait_until(done.exists, 15)
            return cpu_ns(process.pid)
        finally:
            process.kill()


def _measure(name: str, options: Options, folder: Path) -> list[Row]:
    rounds, repeats = (2_000, 1) if options.quick else (8_000, 9)
    NETWORKS[name](ring := Ring())
    files, networks = {}, {}
    for count in (1, 500, rounds):
        files[count] = path = folder / f"{count}.fboot"
        networks[count] = _load(path, ring.text(count))
        path.write_text(ring.text(count, _run(networks[count])[0].read_pin("same", "IN1")))
    each_round = _deliveries(networks[500]) / 500
    forte = {} if NETWORKS[name] is composites else options.forte
    times_ns: dict[str, list[float]] = {}
    for _ in range(repeats):
        for version, binary in forte.items():
            times_ns.setdefault(f"{version} idle", []).append(_forte_ns(binary, files[1]) / rounds)
            times_ns.setdefault(version, []).append(_forte_ns(binary, files[rounds]) / rounds)
        times_ns.setdefault("fused", []).append(_run(networks[rounds])[1] / rounds)
        times_ns.setdefault("queue", []).append(_run(networks[500], fused=False)[1] / 500)
    best_ns = {key: min(values) / each_round for key, values in times_ns.items()}
    peers = {f"FORTE {version}": best_ns[version] - best_ns[f"{version} idle"] for version in forte}
    peers["Tercet's queue"] = best_ns["queue"]
    return [
        Row(
            f"{name}, CPU time a block",
            duration(best_ns["fused"]),
            f"{peer}: {duration(time_ns)}",
            best_ns["fused"] / time_ns,
            RATIO_MAX if NETWORKS[name] is counters and peer == "FORTE 2.0.1" else None,
        )
        for peer, time_ns in peers.items()
    ]


def measure(options: Options) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [row for name in NETWORKS for row in _measure(name, options, Path(folder))]
