"""The text of durations, dates and times of day. Dates are in UTC."""

import re
from datetime import date, timedelta

from iec61499.datatypes import DAY_NS, Elementary, Kind

SECOND_NS = 10**9
UNITS_NS = {
    "d": DAY_NS,
    "h": 3600 * SECOND_NS,
    "m": 60 * SECOND_NS,
    "s": SECOND_NS,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
EPOCH = date(1970, 1, 1)

_PART = re.compile(r"([0-9][0-9_]*)(?:\.([0-9][0-9_]*))?(ms|us|ns|d|h|m|s)_?")
_DATE = "([0-9]{1,4})-([0-9]{1,2})-([0-9]{1,2})"
_CLOCK = r"([0-9]{1,2}):([0-9]{1,2})(?::([0-9]{1,2})(?:\.([0-9]+))?)?"
_FORMS = {
    Kind.DATE: (_DATE, "D#2024-02-29"),
    Kind.TIME_OF_DAY: (_CLOCK, "TOD#13:30:00.5"),
    Kind.DATE_AND_TIME: (f"{_DATE}-{_CLOCK}", "DT#2024-02-29-13:30:00"),
}


def parse_time(text: str, type: Elementary) -> int:
    """Nanoseconds from what follows the `#`. Raises ValueError."""
    if type.kind is Kind.DURATION:
        return _parse_duration(text)
    pattern, example = _FORMS[type.kind]
    match = re.fullmatch(pattern, text)
    if match is None:
        raise ValueError(f"{text} is no {type}; write it like {example}")
    time_ns = 0
    if type.kind is not Kind.TIME_OF_DAY:
        try:
            time_ns = (date(*map(int, match.groups()[:3])) - EPOCH).days * DAY_NS
        except ValueError as error:
            raise ValueError(f"{text} is no date: {error}") from None
    if type.kind is not Kind.DATE:
        hours, minutes, seconds, fraction = match.groups("0")[-4:]
        if int(hours) > 23 or int(minutes) > 59 or int(seconds) > 59:
            raise ValueError(f"{text} is no time of day: it must lie between 00:00:00 and 23:59:59.999999999")
        time_ns += (int(hours) * 60 + int(minutes)) * UNITS_NS["m"] + _scaled(seconds, fraction, SECOND_NS)
    return time_ns


def _parse_duration(text: str) -> int:
    body = (text[1:] if text[:1] in ("+", "-") else text).lower()
    time_ns = position = 0
    while match := _PART.match(body, position):
        whole, fraction, unit = match.groups("0")
        time_ns += _scaled(whole.replace("_", ""), fraction.replace("_", ""), UNITS_NS[unit])
        position = match.end()
    if not body or position < len(body):
        raise ValueError(
            f"{text or 'nothing'} is no duration; write it like T#1m30s, in {', '.join(UNITS_NS)}"
        )
    return -time_ns if text[0] == "-" else time_ns


def _scaled(whole: str, fraction: str, unit_ns: int) -> int:
    divisor: int = 10 ** len(fraction)
    return int(whole + fraction) * unit_ns // divisor


def format_time(time_ns: int, kind: Kind) -> str:
    """What follows the `#`."""
    if kind is Kind.DURATION:
        parts, rest_ns = [], abs(time_ns)
        for unit, unit_ns in UNITS_NS.items():
            count, rest_ns = divmod(rest_ns, unit_ns)
            if count:
                parts.append(f"{count}{unit}")
        return "-" * (time_ns < 0) + ("".join(parts) or "0s")
    days, rest_ns = divmod(time_ns, DAY_NS)
    seconds, fraction_ns = divmod(rest_ns, SECOND_NS)
    day = (EPOCH + timedelta(days)).isoformat()
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if fraction_ns:
        clock += f".{fraction_ns:09}".removesuffix("000").removesuffix("000")
    return {Kind.DATE: day, Kind.TIME_OF_DAY: clock}.get(kind, f"{day}-{clock}")
