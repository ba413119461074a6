"""Event sources and timers, all on logical time, and the time-out adapters."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from iec61499.block import Block, Input, Output, OutputEvent, Restart, Var, input_event
from iec61499.compiler.python import python_type
from iec61499.datatypes import BOOL, STRING, TIME, UINT
from iec61499.model import AdapterDecl, AdapterPinDecl, BlockDecl, CompositeDecl, ConnectionDecl, NetworkDecl
from iec61499.network import BlockType
from iec61499.standard.declare import Table, digest, pins, typed

TICK_NS = 1_000_000
"""What a delay of zero or less stands for, as in FORTE. A loop through a timer so always lets time pass."""


def _delay_ns(duration_ns: int) -> int:
    return duration_ns if duration_ns > 0 else TICK_NS


class E_RESTART(Block):
    COLD = OutputEvent()
    WARM = OutputEvent()
    STOP = OutputEvent()

    def on_restart(self, kind: Restart) -> None:
        self.emit(kind)


class E_TRIG(Block):
    """Sends every unconnected input event of one event type."""

    EVENTTYPE: str = Input(STRING, "EInit")
    CNF = OutputEvent()

    @input_event("EVENTTYPE")
    def REQ(self) -> None:
        self.engine.queue_unconnected(self.EVENTTYPE)
        self.CNF()


class _Delay(Block):
    DT: int = Input(TIME)
    EO = OutputEvent()

    @input_event("DT", emits=[])
    def START(self) -> None:
        self._start()

    @input_event(emits=[])
    def STOP(self) -> None:
        self.cancel_timer()

    def _start(self) -> None:
        self.set_timer(_delay_ns(self.DT))

    def on_timer(self, name: str) -> None:
        self.EO()


class E_RDELAY(_Delay):
    """A delay that every START begins anew."""


class E_DELAY(_Delay):
    def _start(self) -> None:
        if not self.timer_pending():
            super()._start()


class E_CYCLE(_Delay):
    """A START does not change a running cycle. A DT written by a live update counts from the next tick."""

    known_ns: int = Var(TIME)

    def _start(self) -> None:
        self.known_ns = self.DT
        if not self.timer_pending():
            self.set_timer(_delay_ns(self.DT), repeat=True)

    def on_timer(self, name: str) -> None:
        if self.known_ns != self.DT:
            self.cancel_timer()
            self._start()
        self.EO()


class _Series(Block):
    """N events, each a delay after the one before. DT is one delay for all, or a table of them."""

    done: int = Var(UINT)

    def on_event(self, event: str) -> None:
        if event == "STOP":
            self.cancel_timer()
        else:
            self.done = 0
            self._wait()

    def _wait(self) -> None:
        delays, count = self["DT"], self["N"]
        table = isinstance(delays, tuple)
        if self.done >= (min(count, len(delays)) if table else count):
            self.cancel_timer()
        elif not self.timer_pending():
            self.set_timer(_delay_ns(delays[self.done] if table else delays))

    def on_timer(self, name: str) -> None:
        if "CV" in self.interface.output:
            self.emit("EO", (self.done,))
        else:
            self.emit(f"EO{self.done}")
        self.done += 1
        self._wait()


def series(event_inputs: str, event_outputs: str, inputs: str, outputs: str) -> Callable[[str], BlockType]:
    return lambda name: python_type(
        _Series,
        name,
        typed(pins(event_inputs, event_outputs, inputs, outputs)),
        causes={"START": frozenset(), "STOP": frozenset()},
    )


class _Switch(Block):
    """A timer with a BOOL output. It confirms only when Q changes, and R switches it off at once."""

    Q: bool = Output(BOOL)
    CNF = OutputEvent("Q")
    on_delay: ClassVar[str] = ""
    off_delay: ClassVar[str] = ""

    def on_event(self, event: str) -> None:
        if event == "R":
            self.cancel_timer("on")
            self.cancel_timer("off")
            self._switch(False)
        else:
            self._request()

    def _request(self) -> None:
        on = self["IN"]
        self.cancel_timer("off" if on else "on")
        if delay := self.on_delay if on else self.off_delay:
            self._switch_later(on, delay)
        else:
            self._switch(on)

    def _switch_later(self, on: bool, delay: str) -> None:
        timer = "on" if on else "off"
        if on != self.Q and not self.timer_pending(timer):
            self.set_timer(_delay_ns(self[delay]), timer)

    def _switch(self, on: bool) -> None:
        if on != self.Q:
            self.Q = on
            self.CNF()

    def on_timer(self, name: str) -> None:
        self._switch(name == "on")


class _Pulse(_Switch):
    def _request(self) -> None:
        if "IN" not in self.interface.input or self["IN"]:
            self._switch(True)
            self._switch_later(False, "PT")


class _Retriggered(_Switch):
    """A pulse that begins anew with every rising IN, or with every request if there is no IN."""

    was: bool = Var(BOOL)

    def _request(self) -> None:
        rising = True
        if "IN" in self.interface.input:
            rising, self.was = self["IN"] and not self.was, self["IN"]
        if rising:
            self._switch(True)
            self.set_timer(_delay_ns(self["PT"]), "off")


class _Limited(_Retriggered):
    """Q follows IN, but for no longer than PT."""

    def _request(self) -> None:
        super()._request()
        if not self.was:
            self.cancel_timer("off")
            self._switch(False)


def _switch(cls: type[_Switch], events: str, inputs: str, **delays: str) -> Callable[[str], BlockType]:
    return lambda name: python_type(
        cls, name, typed(pins(events, "CNF(Q)", inputs, "Q:BOOL")), constants=delays
    )


class _Throttle(Block):
    """From INIT on, at most one EO in every Tmin. Events that come sooner are held, and sent as one."""

    free: bool = Var(BOOL)
    held: bool = Var(BOOL)

    def on_event(self, event: str) -> None:
        if event == "INIT":
            self.emit("INITO")
            self.free = not self.timer_pending()
        elif event == "EI":
            self.held = True
        elif self["D"] != self["Q"]:
            self["Q"], self.held = self["D"], True
        self._release()

    def on_timer(self, name: str) -> None:
        self.free = True
        self._release()

    def _release(self) -> None:
        if self.free and self.held:
            self.free = self.held = False
            self.set_timer(_delay_ns(self["Tmin"]))
            self.emit("EO")


def _throttled_latch(name: str, type: str) -> BlockType:
    interface = pins("INIT(Tmin) CLK(D)", "INITO EO(Q)", f"Tmin:TIME D:{type}", f"Q:{type}")
    return python_type(_Throttle, name, typed(interface))


def _time_out_adapter(name: str) -> AdapterDecl:
    interface = pins("TimeOut", "START(DT) STOP", outputs="DT:TIME")
    return AdapterDecl(name=name, digest=digest(name, interface), interface=interface)


def _time_out(name: str, adapter: str, delay: str) -> CompositeDecl:
    socket = "TimeOutSocket"
    interface = replace(pins("", ""), sockets=(AdapterPinDecl(socket, adapter),))
    network = NetworkDecl(
        blocks=(BlockDecl("DLY", delay),),
        events=(
            ConnectionDecl(f"{socket}.START", "DLY.START"),
            ConnectionDecl(f"{socket}.STOP", "DLY.STOP"),
            ConnectionDecl("DLY.EO", f"{socket}.TimeOut"),
        ),
        data=(ConnectionDecl(f"{socket}.DT", "DLY.DT"),),
    )
    return CompositeDecl(name=name, digest=digest(name, network), interface=interface, network=network)


class E_BLINK(Block):
    """A pulse of TIMEHIGH every TIMELOW + TIMEHIGH, the first one a whole period after START."""

    TIMELOW: int = Input(TIME)
    TIMEHIGH: int = Input(TIME)
    OUT: bool = Output(BOOL)
    CNF = OutputEvent("OUT")

    @input_event("TIMELOW", "TIMEHIGH", emits=[])
    def START(self) -> None:
        self._start()

    @input_event()
    def STOP(self) -> None:
        self.cancel_timer("rise")
        self.cancel_timer("fall")
        self._switch(False)

    def _start(self) -> None:
        if not self.timer_pending("rise"):
            self.set_timer(_delay_ns(self.TIMELOW + self.TIMEHIGH), "rise", repeat=True)

    def _switch(self, on: bool) -> None:
        if on != self.OUT:
            self.OUT = on
            self.CNF()

    def on_timer(self, name: str) -> None:
        if name == "rise":
            self.set_timer(_delay_ns(self.TIMEHIGH), "fall")
        self._switch(name == "rise")


class E_BLINK_TRAIN(E_BLINK):
    N: int = Input(UINT)
    left: int = Var(UINT)

    @input_event("TIMELOW", "TIMEHIGH", "N", emits=[])
    def START(self) -> None:
        self.left = self.N
        if self.left:
            self._start()

    def on_timer(self, name: str) -> None:
        if name == "rise":
            self.left = max(self.left - 1, 0)
            if not self.left:
                self.cancel_timer("rise")
        super().on_timer(name)


BLOCKS: Table = {
    "E_RESTART": lambda _: E_RESTART,
    "E_TRIG": lambda _: E_TRIG,
    "E_CYCLE": lambda _: E_CYCLE,
    "E_DELAY": lambda _: E_DELAY,
    "E_RDELAY": lambda _: E_RDELAY,
    "E_BLINK": lambda _: E_BLINK,
    "E_BLINK_TRAIN": lambda _: E_BLINK_TRAIN,
    "E_TRAIN": series("START(DT,N) STOP(DT)", "EO(CV)", "DT:TIME N:UINT", "CV:UINT"),
    "E_TABLE": series("START(DT,N) STOP", "EO(CV)", "DT:TIME[4] N:UINT", "CV:UINT"),
    "E_N_TABLE": series("START(DT,N) STOP", "EO0 EO1 EO2 EO3", "DT:TIME[4] N:UINT", ""),
    "E_TON": _switch(_Switch, "REQ(IN,PT)", "IN:BOOL PT:TIME", on_delay="PT"),
    "E_TOF": _switch(_Switch, "REQ(IN,PT) R", "IN:BOOL PT:TIME", off_delay="PT"),
    "E_TONOF": _switch(
        _Switch, "REQ(IN,PT_ON,PT_OFF) R", "IN:BOOL PT_ON,PT_OFF:TIME", on_delay="PT_ON", off_delay="PT_OFF"
    ),
    "E_TP": _switch(_Pulse, "REQ(IN,PT) R(IN)", "IN:BOOL PT:TIME"),
    "E_PULSE": _switch(_Pulse, "REQ(PT) R", "PT:TIME"),
    "E_TP_RETRIG": _switch(_Retriggered, "REQ(IN,PT) R", "IN:BOOL PT:TIME"),
    "E_PULSE_RETRIG": _switch(_Retriggered, "REQ(PT) R", "PT:TIME"),
    "E_TLIM": _switch(_Limited, "REQ(IN,PT)", "IN:BOOL PT:TIME"),
    "E_TMIN": lambda name: python_type(
        _Throttle, name, typed(pins("INIT(Tmin) EI", "INITO EO", "Tmin:TIME"))
    ),
    "E_D_FF_TMIN": lambda name: _throttled_latch(name, "BOOL"),
    "E_D_FF_ANY_TMIN": lambda name: _throttled_latch(name, "ANY"),
    "ATimeOut": _time_out_adapter,
    "ARTimeOut": _time_out_adapter,
    "E_TimeOut": lambda name: _time_out(name, "ATimeOut", "E_DELAY"),
    "E_RTimeOut": lambda name: _time_out(name, "ARTimeOut", "E_RDELAY"),
}
