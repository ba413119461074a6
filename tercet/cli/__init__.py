"""The `tercet` command. Exit status: 0 for success, 1 for a finding, 2 for wrong usage."""

import importlib
import io
import os
import sys

from iec61499.errors import ModelError

# Each command is the function of that name in the module of that name, with "_" for "-".
COMMANDS = (
    "run",
    "status",
    "dashboard",
    "apply",
    "keys",
    "links",
    "check",
    "trace",
    "simulate",
    "chaos",
    "plan",
    "analyze",
    "profile",
    "modbus-voter",
    "device",
    "export",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tercet {version('tercet')}")
        sys.exit(0)


def main() -> None:
    import typer

    # A name or a string that the terminal cannot show must not end the command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        help="Run IEC 61499 applications whose logic survives a controller that dies, lies or is updated.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )

    @app.callback()
    def options(
        version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the release."),
    ) -> None:
        pass

    # Only the command in use is imported, which keeps start-up short.
    chosen = [command for command in COMMANDS if command in sys.argv[1:2]]
    for command in chosen or (() if sys.argv[1:] == ["--version"] else COMMANDS):
        name = command.replace("-", "_")
        app.command(command)(getattr(importlib.import_module(f"tercet.cli.{name}"), name))
    try:
        app(prog_name="tercet")
    except ModelError as error:
        print(error, file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
