"""A picture of two orders of one plan side by side, with the stretches in which each task is blocked."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import accumulate, groupby, pairwise

from reconfiguration.operations import Operation, Service
from reconfiguration.timing.preemptive import Periodic
from reconfiguration.timing.suspension import Suspensions

_COLOURS = {
    Service.STOP: "#d55e00",
    Service.START: "#009e73",
    Service.CREATE_FB: "#0072b2",
    Service.CREATE_CON: "#8ccaf0",
    Service.DELETE_FB: "#555555",
    Service.DELETE_CON: "#bbbbbb",
    Service.READ: "#f0e442",
    Service.TRANSFORM: "#cc79a7",
    Service.WRITE: "#e69f00",
}
_WITHIN, _BEYOND = "#4a6785", "#b2182b"
_PANEL_PX, _GAP_PX, _ROW_PX, _BAR_PX, _TOP_PX, _CHARACTER_PX = 520, 40, 42, 16, 92, 7


def draw_timeline(
    orders: Mapping[str, Sequence[Operation]],
    tasks: Sequence[Periodic],
    limits_ns: Sequence[float],
    suspensions: Suspensions,
    footnote: str,
) -> str:
    """An SVG with one panel for each of the titled orders."""
    names = ["steps", *(task.name for task in tasks)]
    left = 30 + _CHARACTER_PX * max(map(len, names))
    bottom = _TOP_PX + _ROW_PX * len(names)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{left + len(orders) * (_PANEL_PX + _GAP_PX)}"'
        f' height="{bottom + 90}" font-family="DejaVu Sans, sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        _text(left, 26, "Blocking by the update, on one preemptive processor (the paper's model)", size=15),
        *(_text(left - 12, _TOP_PX + row * _ROW_PX + 12, name, "end") for row, name in enumerate(names)),
    ]
    for index, (title, sequence) in enumerate(orders.items()):
        parts.append(f'<g transform="translate({left + index * (_PANEL_PX + _GAP_PX)} {_TOP_PX})">')
        parts += [_text(0, -24, title, size=14), *_panel(sequence, limits_ns, suspensions), "</g>"]
    x = left
    for label, colour in (*_COLOURS.items(), ("blocked", _WITHIN), ("past the limit", _BEYOND)):
        parts += [_bar(x, x + 12, bottom + 30, colour, label), _text(x + 16, bottom + 42, label)]
        x += 26 + (_CHARACTER_PX + 1) * len(label)
    return "\n".join([*parts, _text(left, bottom + 72, footnote), "</svg>", ""])


def _panel(
    sequence: Sequence[Operation], limits_ns: Sequence[float], suspensions: Suspensions
) -> Iterator[str]:
    ends_ns = [0, *accumulate(suspensions.times_ns[operation] for operation in sequence)]
    total_ns = max(1, ends_ns[-1])
    edges = [_PANEL_PX * end_ns / total_ns for end_ns in ends_ns]
    axis = _ROW_PX * (len(limits_ns) + 1) - 8
    step_ns = next(n * 10**power for power in range(30) for n in (1, 2, 5) if 6 * n * 10**power >= total_ns)
    for tick_ns in range(0, total_ns + 1, step_ns):
        x = _PANEL_PX * tick_ns / total_ns
        yield f'<path d="M{x:.1f} -6V{axis}" stroke="#e4e4e4"/>'
        yield _text(x, axis + 14, f"{tick_ns / 1e6:g} ms", "middle")
    for operation, (begin, end) in zip(sequence, pairwise(edges), strict=True):
        yield _bar(begin, end, 0, _COLOURS[operation.service], str(operation))
    ceilings = suspensions.ceilings(sequence)
    for level, (blocking_ns, limit_ns) in enumerate(
        zip(suspensions.blocking_ns(sequence), limits_ns, strict=True)
    ):
        top, place = _ROW_PX * (level + 1), 0
        colour = _WITHIN if blocking_ns <= limit_ns else _BEYOND
        label = f"blocked for {blocking_ns / 1e6:.3f} ms; limit {max(0, limit_ns) / 1e6:.3f} ms"
        yield _bar(0, _PANEL_PX, top, "#f1f1f1", label)
        for is_blocked, run in groupby(ceiling <= level for ceiling in ceilings):
            begin, place = edges[place], place + len(list(run))
            if is_blocked:
                yield _bar(begin, edges[place], top, colour, label)
        yield _text(0, top - 4, label, colour=colour, size=11)


def _bar(begin: float, end: float, top: float, colour: str, tip: str) -> str:
    return (
        f'<rect x="{begin:.2f}" y="{top}" width="{end - begin:.2f}" height="{_BAR_PX}" fill="{colour}"'
        f' stroke="white" stroke-width="{min(0.6, (end - begin) / 4):.2f}">'
        f"<title>{escape(tip)}</title></rect>"
    )


def _text(x: float, y: float, text: str, anchor: str = "start", colour: str = "#222", size: int = 12) -> str:
    style = f'text-anchor="{anchor}" fill="{colour}" font-size="{size}"'
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'
