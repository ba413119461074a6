import signal
from contextlib import suppress
from typing import Annotated

import typer

from sifbs.addresses import Address, parse_address
from tercet.cli.options import Libraries, SystemPath, duration_ns
from tercet.launcher import Launcher
from tercet.logs import log
from tercet.running import RunningSystem
from tercet.system import load_system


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
    libraries: Libraries = None,
) -> None:
    """Start a process for each device, supervise them, and end them all when this command ends."""
    if duration is not None:
        duration_ns(duration)
    spares = dict(map(_read_spare, spare or ()))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    with suppress(KeyboardInterrupt):
        loaded = load_system(system, libraries or ())
        launcher = Launcher(loaded, only=only or (), spares=spares, restart=not no_restart)
        with RunningSystem(loaded, launcher) as running:
            devices = ", ".join(f"{name} (pid {each.pid})" for name, each in launcher.record.devices.items())
            log(launcher.clock.now_ns(), f"system {launcher.record.name} runs on {devices}")
            running.wait(duration)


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
