import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iec61499.engine import EVENTS_MAX
from sifbs.addresses import parse_address
from tercet.cli.options import EventsMax, Libraries


class DateUnit(StrEnum):
    NS = "ns"
    MS = "ms"


def device(
    address: Annotated[
        str, typer.Option("-c", metavar="HOST:PORT", help="Where to listen for 4diac IDE.")
    ] = "localhost:61499",
    boot_file: Annotated[
        Path | None,
        typer.Option("-f", metavar="BOOTFILE", help="The default is $FORTE_BOOT_FILE, then forte.fboot."),
    ] = None,
    libraries: Libraries = None,
    events_max: EventsMax = EVENTS_MAX,
    dates: Annotated[
        DateUnit, typer.Option(help="The unit of dates on the wire: ms for FORTE 2.0, ns for later ones.")
    ] = DateUnit.NS,
) -> None:
    """Run one device that 4diac IDE deploys to, in FORTE's place."""
    from tercet.management.loop import run_device

    try:
        listen = parse_address(address)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="-c") from None
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    run_device(listen, boot_file, libraries or (), events_max or sys.maxsize, "ms" if dates == "ms" else "ns")
    sys.stderr.flush()
    os._exit(0)  # A block's thread must not keep the process alive.
