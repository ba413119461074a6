import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iec61499.errors import ModelError
from sifbs.addresses import Address, parse_address
from tercet.cli.options import Libraries, SystemPath, duration_ns
from tercet.host import systemd
from tercet.host.state import default_folder
from tercet.launcher import Launcher
from tercet.logs import FORMAT_VARIABLE, is_json, log, printable
from tercet.running import RunningSystem
from tercet.system import load_system, origin_of


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def run(
    system: SystemPath,
    duration: Annotated[str | None, typer.Option("--for", metavar="5s", help="End after this long.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="Start only this device; may be repeated.")
    ] = None,
    spare: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE=HOST:PORT", help="Start a device that an update will add."),
    ] = None,
    no_restart: Annotated[bool, typer.Option("--no-restart", help="Leave a device that ends down.")] = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep updates here, to resume them. With --only there is a default."
        ),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Forget stored updates, and run the files.")] = False,
    log_format: Annotated[
        LogFormat, typer.Option(envvar=FORMAT_VARIABLE, help="Log text, or a JSON object on each line.")
    ] = LogFormat.TEXT,
    libraries: Libraries = None,
) -> None:
    """Start a process for each device, supervise them, and end them all when this command ends."""
    if duration is not None:
        duration_ns(duration)
    spares = dict(map(_read_spare, spare or ()))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    os.environ[FORMAT_VARIABLE] = log_format
    with suppress(KeyboardInterrupt), _logging_problems():
        loaded = load_system(system, libraries or ())
        if state is None and (apart := [*(only or ()), *spares]):
            state = default_folder(origin_of(loaded)[3] or system, apart)
        launcher = Launcher(
            loaded,
            only=only or (),
            spares=spares,
            restart=not no_restart,
            state=state,
            fresh=fresh,
            watchdog_s=systemd.watchdog_s(),
        )
        with RunningSystem(loaded, launcher) as running:
            started = launcher.record.devices | launcher.record.servers
            devices = ", ".join(f"{name} (pid {each.pid})" for name, each in started.items())
            summary = f"system {launcher.record.name} runs on {devices or 'no device of this host'}"
            log(launcher.clock.now_ns(), summary)
            systemd.notify("READY=1", f"STATUS={printable(summary)}")
            try:
                running.wait(duration)
            finally:
                systemd.notify("STOPPING=1")


@contextmanager
def _logging_problems() -> Iterator[None]:
    """In a log of JSON, why the system failed is JSON too."""
    try:
        yield
    except ModelError as error:
        if not is_json():
            raise
        for problem in error.problems:
            log(time.time_ns(), str(problem), kind="failed")
        raise typer.Exit(1) from None


def _interrupt(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _read_spare(text: str) -> tuple[str, Address]:
    name, _, address = text.partition("=")
    try:
        return name, parse_address(address)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--spare") from None
