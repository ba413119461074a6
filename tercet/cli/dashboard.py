import signal
import time
from contextlib import suppress
from typing import Annotated

import typer

from sifbs.addresses import LOOPBACK, parse_address
from tercet.cli.options import Libraries, SystemPath
from tercet.logs import log


def dashboard(
    system: SystemPath,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve.")] = f"{LOOPBACK}:8499",
    host_name: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further name by which viewers reach it; may be repeated."),
    ] = None,
    libraries: Libraries = None,
) -> None:
    """Serve a read-only live view of the system, and Prometheus metrics at /metrics."""
    from tercet.dashboard.server import Dashboard
    from tercet.dashboard.source import Source

    try:
        address = parse_address(listen)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--listen") from None
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        Dashboard(Source(system, libraries or ()).read, address, host_names=host_name or ()) as serving,
    ):
        if serving.is_exposed:
            log(time.time_ns(), f"the dashboard has no login: anyone who can reach {address} can read it")
        print(serving.url, flush=True)
        serving.ended.wait()
        raise typer.Exit(1)  # The monitor has failed, and stale data must not be served as fresh.
