"""Drawings of a plan's dependency graph: lanes for a terminal, DOT and SVG."""

from collections.abc import Sequence
from html import escape

from reconfiguration.operations import Operation
from reconfiguration.ordering import Dependencies, Phase, phases

_FILLS = {Phase.RINIT: "#dcefdc", Phase.RECONF: "#fde3c8", Phase.RDINIT: "#e2e5ea"}
_CHARACTER_PX, _BOX_PX, _ROW_PX, _GAP_PX = 7.3, 26, 66, 16


def direct_waits(sequence: Sequence[Operation], dependencies: Dependencies) -> list[list[int]]:
    """For each step, the indexes of the steps it waits for, without those that another of them implies."""
    index_of = {operation: index for index, operation in enumerate(sequence)}
    ancestors: list[int] = []
    waits = []
    for operation in sequence:
        implied = 0
        direct = []
        for index in sorted((index_of[earlier] for earlier in dependencies[operation]), reverse=True):
            if not implied >> index & 1:
                direct.append(index)
                implied |= ancestors[index] | 1 << index
        ancestors.append(implied)
        waits.append(direct[::-1])
    return waits


def lanes(waits: Sequence[Sequence[int]], lanes_max: int) -> list[str] | None:
    """One row for each step, or None if that takes more than `lanes_max` lanes.

    A step's lane runs down from its dot, and branches off to each step that waits for it.
    """
    last_use = {earlier: index for index, direct in enumerate(waits) for earlier in direct}
    owners: list[int | None] = []
    rows = []
    own = -1
    for index, direct in enumerate(waits):
        joining = [owners.index(earlier) for earlier in direct]
        for lane, earlier in zip(joining, direct, strict=True):
            if last_use[earlier] == index:
                owners[lane] = None
        # A dot stands right below another only if it waits for it.
        free = [n for n, owner in enumerate(owners) if owner is None and (n != own or n in joining)]
        own = next((lane for lane in free if lane in joining), free[0] if free else len(owners))
        if own == len(owners):
            owners.append(None)
        if len(owners) > lanes_max:
            return None
        left, right = min([own, *joining]), max([own, *joining])
        row = ""
        for lane, owner in enumerate(owners):
            side = 0 if lane == left else 2 if lane == right else 1
            if lane == own:
                row += "●"
            elif lane in joining:
                row += ("╰┴╯" if owner is None else "├┼┤")[side]
            else:
                row += "│" if owner is not None else "─" if left < lane < right else " "
            row += "─" if left <= lane < right else " "
        rows.append(row)
        owners[own] = index if index in last_use else None
    return [row.ljust(2 * len(owners)) for row in rows]


def to_dot(sequence: Sequence[Operation], dependencies: Dependencies) -> str:
    """The graph in Graphviz's language. An edge's tooltip is its rule."""
    lines = ["digraph plan {", '  node [shape=box, style="rounded,filled", fontname="monospace"];']
    for index, (operation, phase) in enumerate(zip(sequence, phases(sequence), strict=True)):
        label = f"{index + 1} {operation}".replace("\\", "\\\\").replace('"', '\\"')
        lines.append(f'  {index + 1} [label="{label}", fillcolor="{_FILLS[phase]}", tooltip="{phase}"];')
    for index, direct in enumerate(direct_waits(sequence, dependencies)):
        for earlier in direct:
            rule = dependencies[sequence[index]][sequence[earlier]]
            lines.append(f'  {earlier + 1} -> {index + 1} [tooltip="{rule}"];')
    return "\n".join([*lines, "}", ""])


def to_svg(sequence: Sequence[Operation], dependencies: Dependencies) -> str:
    """The graph as a picture: each step stands below all that it waits for, in the colour of its phase."""
    waits = direct_waits(sequence, dependencies)
    labels = [f"{index + 1} {operation}" for index, operation in enumerate(sequence)]
    widths = [len(label) * _CHARACTER_PX + _GAP_PX for label in labels]
    depths: list[int] = []
    rows: list[list[int]] = []
    for index, direct in enumerate(waits):
        depths.append(1 + max((depths[earlier] for earlier in direct), default=-1))
        if depths[index] == len(rows):
            rows.append([])
        rows[depths[index]].append(index)
    spans = [sum(widths[index] + _GAP_PX for index in row) for row in rows]
    width = max([*spans, 300]) + _GAP_PX
    centres: dict[int, float] = {}
    for row, span in zip(rows, spans, strict=True):
        row.sort(key=lambda index: sum(centres[e] for e in waits[index]) / max(1, len(waits[index])))
        x = (width - span + _GAP_PX) / 2
        for index in row:
            centres[index] = x + widths[index] / 2
            x += widths[index] + _GAP_PX
    tops = [(depth + 1) * _ROW_PX for depth in depths]

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{(len(rows) + 1) * _ROW_PX}"'
        ' font-family="monospace" font-size="12" text-anchor="middle">',
        '<marker id="tip" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto">'
        '<path d="M0 0L7 3L0 6z" fill="#667"/></marker><rect width="100%" height="100%" fill="white"/>',
    ]
    parts += [_box(55 + 90 * slot, _GAP_PX, 78, phase, phase) for slot, phase in enumerate(Phase)]
    for index, direct in enumerate(waits):
        for earlier in direct:
            x1, y1, x2, y2 = centres[earlier], tops[earlier] + _BOX_PX, centres[index], tops[index]
            parts.append(
                f'<path d="M{x1:.0f} {y1}C{x1:.0f} {y1 + 24} {x2:.0f} {y2 - 24} {x2:.0f} {y2}" fill="none"'
                f' stroke="#667" marker-end="url(#tip)">'
                f"<title>{dependencies[sequence[index]][sequence[earlier]]}</title></path>"
            )
    for index, phase in enumerate(phases(sequence)):
        parts.append(_box(centres[index], tops[index], widths[index], labels[index], phase))
    return "\n".join([*parts, "</svg>", ""])


def _box(centre: float, top: int, width: float, label: str, phase: Phase) -> str:
    return (
        f'<rect x="{centre - width / 2:.0f}" y="{top}" width="{width:.0f}" height="{_BOX_PX}" rx="5"'
        f' fill="{_FILLS[phase]}" stroke="#667"/>'
        f'<text x="{centre:.0f}" y="{top + 17}">{escape(label)}</text>'
    )
