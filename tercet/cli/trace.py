"""`tercet trace`: run an application in one process on virtual time, and print every output event."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from iec61499.engine import EVENTS_MAX
from tercet.cli.options import AsJson, EventsMax, Libraries, duration_ns


def trace(
    file: Annotated[Path, typer.Argument(exists=True, metavar="FILE", help="A system, .sys or .fboot file.")],
    app: Annotated[
        str | None, typer.Option(metavar="NAME", help="One application of a .sys file; the default is all.")
    ] = None,
    libraries: Libraries = None,
    fire: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BLOCK.EVENT",
            help="An event to fire after the start, with data as in 'button.IND(IN := TRUE)'. Repeatable.",
        ),
    ] = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="1s", help="How much virtual time passes after that.")
    ] = "0s",
    stand_ins: Annotated[
        bool,
        typer.Option(
            "--stand-ins", help="Let service blocks that have only an interface confirm INIT and REQ."
        ),
    ] = False,
    as_json: AsJson = False,
    events_max: EventsMax = EVENTS_MAX,
) -> None:
    """Run an application on virtual time, with no sockets, and print every output event."""
    from iec61499.block import BlockError
    from iec61499.literals import format_literal
    from iec61499.values import to_json
    from tercet.tracing import Emitted, UsageError, run_trace

    output = sys.stdout

    def show(emitted: Emitted) -> None:
        if as_json:
            data = {pin.name: to_json(pin.type, value) for pin, value in emitted.data}
            line = {"time_ns": emitted.time_ns, "block": emitted.block, "event": emitted.event, "data": data}
            print(json.dumps(line), file=output)
        else:
            values = "".join(f"  {pin.name}={format_literal(pin.type, value)}" for pin, value in emitted.data)
            seconds, nanoseconds = divmod(emitted.time_ns, 10**9)
            print(
                f"{seconds:>4}.{nanoseconds // 1000:06}  {emitted.block}.{emitted.event}{values}", file=output
            )

    try:
        # What a Python block prints must not break into the trace.
        with redirect_stdout(sys.stderr):
            run_trace(
                file,
                show,
                application=app,
                folders=libraries or (),
                fire=fire or (),
                duration_ns=duration_ns(duration),
                events_max=events_max or sys.maxsize,
                stand_ins=stand_ins,
            )
    except UsageError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2) from None
    except BlockError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(1) from None
