import signal
import time
import tomllib
from typing import Annotated, Any

import typer

from sifbs.modbus.settings import VOTED_UNIT, Settings
from tercet.logs import log
from tercet.modbus.voter import ModbusVoter, OptionError


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def modbus_voter(
    listen: Annotated[str, _option("HOST:PORT", "Where to listen.")],
    replicas: Annotated[int, _option("N", "How many replicas write.")],
    voter: Annotated[
        str, _option("NAME", "majority, median, average, one_of_n, any, all or package.module:Name.")
    ] = "majority",
    expiry: Annotated[str, _option("TIME", "How long a silent replica's vote counts.")] = "5s",
    grace: Annotated[str | None, _option("500ms", "How far replicas may be out of step.")] = None,
    hold: Annotated[bool, typer.Option("--hold", help="Without a quorum, keep the last outputs.")] = False,
    safe: Annotated[
        list[str] | None, _option("c4=1", "An output's safe state, if not 0; may be repeated.")
    ] = None,
    value: Annotated[
        list[str] | None,
        _option("h0..1=REAL", "Vote on these outputs one by one, as this type; may be repeated."),
    ] = None,
    tolerance: Annotated[float, _option("X", "How far apart copies of a --value may lie.")] = 0.0,
    low_word_first: Annotated[
        bool, typer.Option("--low-word-first", help="The word order of a --value.")
    ] = False,
    coils: Annotated[int, _option("N", "How many coils there are.")] = Settings.coils,
    registers: Annotated[int, _option("N", "How many holding registers there are.")] = Settings.registers,
    source: Annotated[
        list[str] | None, _option("UNIT=IP", "Take a unit's writes only from this address; may be repeated.")
    ] = None,
    forward: Annotated[
        str | None, _option("HOST:PORT", "A remote I/O module to write the outputs to.")
    ] = None,
    forward_unit: Annotated[int, _option("UNIT", "That module's unit.")] = 1,
) -> None:
    """Vote on physical outputs. Replica k writes as unit k; unit 100 serves the voted outputs, read-only."""
    try:
        server = ModbusVoter(
            replicas,
            listen=listen,
            voter=voter,
            tolerance=tolerance,
            expiry=expiry,
            grace=grace,
            no_quorum="hold" if hold else "safe",
            safe={key: _number(text) for key, text in _pairs("--safe", safe).items()},
            values=_pairs("--value", value),
            low_word_first=low_word_first,
            coils=coils,
            registers=registers,
            sources={_number(unit): text for unit, text in _pairs("--source", source).items()},
            forward=forward,
            forward_unit=forward_unit,
        )
    except OptionError as error:
        raise typer.BadParameter(str(error)) from None
    asked: list[int] = []

    def stop(number: int, _: object) -> None:
        asked.append(number)
        server.stop()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN or number != signal.SIGHUP:
            signal.signal(number, stop)
    units = f"units 1 to {replicas} take the replicas' writes, and unit {VOTED_UNIT} serves the vote"
    log(time.time_ns(), f"the voter listens on {server.address}; {units}")
    server.wait()
    if not asked:
        raise typer.Exit(1)


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or key in pairs:
            raise typer.BadParameter(f'"{text:.40}": write KEY=VALUE, each key once', param_hint=option)
        pairs[key] = value
    return pairs


def _number(text: str) -> Any:
    """What TOML makes of the text, or else the text, for the voter to refuse."""
    try:
        return tomllib.loads(f"value = {text.lower()}")["value"]
    except (ValueError, RecursionError):
        return text
