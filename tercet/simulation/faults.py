"""The faults that can be injected, and the file that scripts them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iec61499.errors import ModelError, Place, Problem, suggest
from tercet.system import Duration, duration_text
from tercet.system_file import read_system_file
from tercet.tables import Table, parse_duration

FORMAT_VERSION = 1
FAULTS_MAX = 10_000

KINDS: dict[str, tuple[str, ...]] = {
    "crash": (),
    "crash_sending": (),
    "pause": (),
    "loss": ("to", "rate"),
    "delay": ("to", "by"),
    "duplicate": ("to", "rate"),
    "reorder": ("to", "by"),
    "corrupt": ("to", "rate"),
    "partition": ("to",),
    "one_way": ("to",),
    "deaf": (),
    "clock_offset": ("by",),
    "clock_drift": ("rate",),
    "clock_step": ("by",),
    "flip": (),
    "lie": ("to", "rate", "about"),
    "update": (),
}
"""Each kind, with the settings that it takes besides `at`, `lasting`, `on` and `when`."""

SUBJECTS = ("values", "tags", "counters", "promises", "digests", "state")
MOMENTS = ("rejoin", "switch")
_NEED_A_DEVICE = ("partition", "one_way", "deaf", "crash", "crash_sending", "flip", "lie")


@dataclass(frozen=True, init=False)
class Fault:
    """Something that goes wrong `at` a time after the start, on some devices; with no `on`, on all.

    It ends after `lasting`, or never. docs/testing-faults.md lists the kinds. Raises ValueError.
    """

    kind: str
    at_ns: int
    lasting_ns: int | None
    on: tuple[str, ...]
    to: tuple[str, ...]
    rate: float
    by_ns: int
    about: str
    when: str

    def __init__(
        self,
        kind: str,
        *,
        at: Duration | int = 0,
        lasting: Duration | int | None = None,
        on: str | Sequence[str] = (),
        to: str | Sequence[str] = (),
        rate: float = 1.0,
        by: Duration | int = 0,
        about: str = "",
        when: str = "",
    ) -> None:
        """A duration is text such as "1.5s", a timedelta, or whole nanoseconds."""
        _choose("kind", kind, KINDS)
        for key, given in {"to": to, "rate": rate != 1, "by": by, "about": about}.items():
            if given and key not in KINDS[kind]:
                raise ValueError(f"a {kind} fault takes no `{key}`")
        values = {
            "kind": kind,
            "at_ns": _duration_ns(at),
            "lasting_ns": None if lasting is None else _duration_ns(lasting),
            "on": (on,) if isinstance(on, str) else tuple(on),
            "to": (to,) if isinstance(to, str) else tuple(to),
            "rate": float(rate),
            "by_ns": _duration_ns(by, signed=kind.startswith("clock")),
            "about": about and _choose("about", about, SUBJECTS),
            "when": when and _choose("when", when, MOMENTS),
        }
        self.__dict__.update(values)
        if "by" in KINDS[kind] and not self.by_ns:
            raise ValueError(f'a {kind} fault needs `by`, such as "20ms"')
        if kind in _NEED_A_DEVICE and not on:
            raise ValueError(f"a {kind} fault needs `on`, the devices that it strikes")
        if kind == "clock_drift" and not -1 < rate < 1:
            raise ValueError("a clock_drift fault needs a `rate` between -1 and 1, such as 0.01 for 1% fast")
        if kind != "clock_drift" and not 0 <= rate <= 1:
            raise ValueError("`rate` is a share, from 0 to 1")

    def settings(self) -> dict[str, Any]:
        """What differs from the defaults, as a file has it."""
        settings = {
            "kind": self.kind,
            "at": _duration_text(self.at_ns),
            "lasting": "" if self.lasting_ns is None else _duration_text(self.lasting_ns),
            "on": list(self.on),
            "to": list(self.to),
            "rate": "" if self.rate == 1 else self.rate,
            "by": (self.by_ns and _duration_text(self.by_ns)) or "",
            "about": self.about,
            "when": self.when,
        }
        return {key: value for key, value in settings.items() if value not in ("", [])}

    def __str__(self) -> str:
        import json

        pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in self.settings().items())
        return "{ " + ", ".join(pairs) + " }"


def format_faults(faults: Iterable[Fault]) -> str:
    """The text of a file that scripts these faults."""
    return "faults = [\n" + "".join(f"  {fault},\n" for fault in faults) + "]"


def read_faults(path: Path, devices: Sequence[str]) -> list[Fault]:
    """Raises ModelError with every problem."""
    values, locator = read_system_file(path)
    top = Table(values, locator, [])
    if (version := top.get("format", FORMAT_VERSION)) != FORMAT_VERSION:
        top.refuse("format", f"this Tercet reads format {FORMAT_VERSION}, not {version}; upgrade Tercet")
    top.allow(("format", "faults"))
    entries = values.get("faults")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        top.refuse("faults", 'give a list, as in faults = [{ kind = "crash", at = "1s", on = "plc_a" }]')
    elif len(entries) > FAULTS_MAX:
        top.refuse("faults", f"there are {len(entries)}; the limit is {FAULTS_MAX}")
    if top.problems or entries is None:
        raise ModelError(*top.problems)
    faults, problems = [], []
    for position, entry in enumerate(entries):
        try:
            faults.append(_read_fault(Table(entry, locator, [])))
            require_devices(faults[-1], devices)
        except ValueError as error:
            problems.append(Problem(f"fault {position + 1}: {error}", place_of(path, position)))
    if problems:
        raise ModelError(*problems)
    return faults


def require_devices(fault: Fault, devices: Sequence[str]) -> None:
    for device in (*fault.on, *fault.to):
        if device not in devices:
            hint = suggest(device, devices) or f"; the devices are {', '.join(devices)}"
            raise ValueError(f"unknown device {device:.64}{hint}")


def _read_fault(table: Table) -> Fault:
    table.allow(("kind", "at", "lasting", "on", "to", "rate", "by", "about", "when"))
    words: dict[str, Any] = {key: table.get(key, "").lower() for key in ("kind", "about", "when")}
    durations: dict[str, Any] = {
        key: str(table.values[key]) for key in ("at", "lasting", "by") if key in table.values
    }
    on, to, rate = table.texts("on"), table.texts("to"), table.get("rate", 1.0)
    if table.problems:
        raise ValueError(table.problems[0].message)
    return Fault(**words, **durations, on=on, to=to, rate=rate)


def place_of(path: Path, position: int) -> Place:
    """The line on which an entry begins, whether it is an inline table or has a header."""
    from iec61499.text import read_text

    lines = [
        number
        for number, line in enumerate(read_text(path).split("\n"), 1)
        for code in [line.partition("#")[0]]
        for _ in range(code.count("{") + code.count("[["))
    ]
    return Place(str(path), lines[position] if position < len(lines) else None)


def _choose(key: str, value: str, choices: Iterable[str]) -> str:
    if value not in choices:
        hint = suggest(value, choices) or f"; use {', '.join(choices)}"
        raise ValueError(f'"{value:.40}" is no choice for `{key}`{hint}')
    return value


def _duration_ns(duration: Duration | int, signed: bool = False) -> int:
    text = f"{duration}ns" if isinstance(duration, int) else duration_text(duration)
    if signed and text.startswith("-"):
        return -parse_duration(text[1:])
    return parse_duration(text)


def _duration_text(duration_ns: int) -> str:
    unit, size = next(
        pair for pair in (("s", 10**9), ("ms", 10**6), ("us", 1000), ("ns", 1)) if duration_ns % pair[1] == 0
    )
    return f"{duration_ns // size}{unit}"
