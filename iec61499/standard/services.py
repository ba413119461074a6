"""Blocks that write to the console or to a file, know their own name, or take part in system tests."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, TextIO, cast

from iec61499.block import Block, Input, Output, OutputEvent, ServiceBlock, Var, input_event
from iec61499.compiler.python import python_type
from iec61499.datatypes import ANY, BOOL, CHAR, STRING, ArrayType
from iec61499.literals import format_literal
from iec61499.network import BlockType
from iec61499.standard.declare import Table, numbered, pins, typed

END_SERVICE = "end"
"""The key in `Host.services` of a function without arguments that ends the device."""


class OUT_ANY_CONSOLE(Block):
    QI: bool = Input(BOOL)
    LABEL: str = Input(STRING)
    IN: object = Input(ANY)
    QO: bool = Output(BOOL)
    CNF = OutputEvent("QO")

    @input_event("QI", "IN", "LABEL")
    def REQ(self) -> None:
        self.QO = self.QI
        if self.QI:
            self.host.print(f"{self.LABEL} = {format_literal(self.interface.input['IN'].type, self.IN)}")
        self.CNF()


class _CsvWriter(ServiceBlock):
    """Writes a line for each REQ. QO and STATUS depend on the file, so the block counts as outside input."""

    path: str = Var(STRING)
    opened: bool = Var(BOOL)
    _file: TextIO | None = None

    def open(self) -> None:
        # A block that was moved or restored goes on with the file that it had.
        if self.opened:
            self._open("a")

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # every line was flushed, and any failure reported then
                file.close()

    def on_event(self, event: str) -> None:
        if event == "REQ":
            status = self._write() if self["QI"] else self["STATUS"]
        elif not self["QI"]:
            self.close()
            self.opened, status = False, "OK"
        elif self.opened:
            status = "File already opened"
        else:
            self.path = self["FILE_NAME"]
            status = self._open("w")
        self.emit("CNF" if event == "REQ" else "INITO", (self["QI"] and status == "OK", status))

    def _open(self, mode: Literal["a", "w"]) -> str:
        self.opened = False
        if self.host.live:
            try:
                self._file = open(self.path, mode, encoding="utf-8", errors="replace")  # noqa: SIM115
            except (OSError, ValueError) as error:
                return self._fail(error)
            self.health(True)
        self.opened = True
        return "OK"

    def _write(self) -> str:
        if not self.opened:
            return "File not opened"
        if self._file:
            try:
                self._file.write(self._lines())
                self._file.flush()
            except OSError as error:
                return self._fail(error)
            if self["STATUS"] != "OK":
                self.health(True)
        return "OK"

    def _fail(self, error: Exception) -> str:
        cause = getattr(error, "strerror", None) or str(error)
        self.health(False, f"{self.path}: {cause}")
        return cause

    def _lines(self) -> str:
        """Arrays of one length, on every input, are columns."""
        types = [pin.type for pin in self.interface.inputs[2:]]
        rows = [self.sampled("REQ")[1:]]
        arrays = [type for type in types if isinstance(type, ArrayType)]
        if len(arrays) == len(types) and len(set(map(len, rows[0]))) == 1:
            types, rows = [array.element for array in arrays], list(zip(*rows[0], strict=True))
        return "".join("; ".join(map(format_literal, types, row)) + "; \n" for row in rows)


def _csv_writer(name: str, n: int) -> BlockType:
    data = numbered("SD_{}", n)
    interface = pins(
        f"INIT(QI,FILE_NAME) REQ(QI,{data})",
        "INITO(QO,STATUS) CNF(QO,STATUS)",
        f"QI:BOOL FILE_NAME:STRING {data}:ANY",
        "QO:BOOL STATUS:STRING",
    )
    causes = {"INIT": frozenset({"INITO"}), "REQ": frozenset({"CNF"})}
    return python_type(_CsvWriter, name, typed(interface), causes=causes)


class GetInstancePath(Block):
    Sep: str = Input(CHAR, "/")
    Path: str = Output(STRING)
    CNF = OutputEvent("Path")

    @input_event("Sep")
    def REQ(self) -> None:
        self.Path = self.name.replace(".", self.Sep)
        self.CNF()


class GetInstancePathAndName(Block):
    Sep: str = Input(CHAR, "/")
    Path: str = Output(STRING)
    Name: str = Output(STRING)
    CNF = OutputEvent("Path", "Name")

    @input_event("Sep")
    def REQ(self) -> None:
        *owners, self.Name = self.name.split(".")
        self.Path = self.Sep.join(owners)
        self.CNF()


class TEST_CONDITION(Block):
    check: bool = Input(BOOL)
    CNF = OutputEvent()

    @input_event("check")
    def REQ(self) -> None:
        verdict = "passed" if self.check else "failed"
        self.host.print(f"[TEST_CONDITION_{verdict.upper()}] {self.name} {verdict}")
        if not self.check:
            self.report("the test condition is FALSE")
        self.CNF()


class STEST_END(Block):
    @input_event()
    def REQ(self) -> None:
        if end := self.host.services.get(END_SERVICE):
            cast(Callable[[], None], end)()


BLOCKS: Table = {
    "OUT_ANY_CONSOLE": lambda _: OUT_ANY_CONSOLE,
    "CSV_WRITER_{n}": _csv_writer,
    "GetInstancePath": lambda _: GetInstancePath,
    "GetInstancePathAndName": lambda _: GetInstancePathAndName,
    "TEST_CONDITION": lambda _: TEST_CONDITION,
    "STEST_END": lambda _: STEST_END,
}
