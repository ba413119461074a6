"""The tables of a system file that say how it is operated: [clock] and [security].

They are no part of a system's version, so hosts may differ in them and still vote together.
"""

from dataclasses import dataclass
from pathlib import Path

from sifbs.addresses import Address, parse_address
from tercet.tables import Table

NTP_PORT = 123
SERVERS_MAX = 8
POLL_MIN_NS = 100_000_000
SLEW_MAX_PPM = 100_000


@dataclass(frozen=True)
class ClockSettings:
    servers: tuple[Address, ...] = ()
    poll_ns: int = 16 * 10**9
    skew_max_ns: int = 10_000_000
    slew_ppm: int = 10_000


@dataclass(frozen=True)
class Security:
    keys: Path | None = None
    """The folder of the keys. Nothing reads it before devices are started or asked."""
    insecure: bool = False


def read_clock(table: Table) -> ClockSettings:
    table.allow(("servers", "poll", "skew_max", "slew_ppm"))
    servers = []
    for text in table.texts("servers"):
        try:
            has_port = ":" in text.rpartition("]")[2]
            servers.append(parse_address(text if has_port else f"{text.strip()}:{NTP_PORT}"))
        except ValueError:
            table.refuse("servers", f'"{text:.80}" is not a server; write HOST, HOST:PORT or [IPV6]', text)
    settings = ClockSettings(
        tuple(dict.fromkeys(servers)),
        table.duration_ns("poll", ClockSettings.poll_ns),
        table.duration_ns("skew_max", ClockSettings.skew_max_ns),
        table.get("slew_ppm", ClockSettings.slew_ppm),
    )
    if len(settings.servers) > SERVERS_MAX:
        table.refuse("servers", f"name at most {SERVERS_MAX} servers")
    if settings.poll_ns < POLL_MIN_NS:
        table.refuse("poll", 'too short; ask a server at most every "100ms"')
    if not 0 < settings.slew_ppm <= SLEW_MAX_PPM:
        table.refuse("slew_ppm", f"must be from 1 to {SLEW_MAX_PPM}")
    return settings


def read_security(table: Table, folder: Path) -> Security:
    table.allow(("keys", "insecure"))
    keys, insecure = table.get("keys", ""), table.get("insecure", False)
    if "keys" in table.values and not keys.strip():
        table.refuse("keys", 'name a folder, as in keys = "keys"')
    elif keys and insecure:
        table.refuse("insecure", "a system with keys always uses them; remove one of the two")
    return Security((folder / keys.replace("\\", "/")).absolute() if keys else None, insecure)
