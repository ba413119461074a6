import pytest

from iec61499.block import Block, OutputEvent, input_event
from tercet.testing import Bench


def play(bench, script):
    """Fire each event of the script, `EI` or `EI:PIN=value`, and give what it caused, or `-`."""
    results = []
    for step in script.split():
        event, _, value = step.partition(":")
        pin, _, value = value.partition("=")
        caused = bench.fire(event, **({pin: int(value) if value.isdigit() else value == "T"} if pin else {}))
        shown = (each.name + "".join(f":{int(v)}" for v in each.data.values()) for each in caused)
        results.append("+".join(shown) or "-")
    return " ".join(results)


@pytest.mark.parametrize(
    ("type", "script", "expected"),
    [
        ("E_SPLIT", "EI", "EO1+EO2"),
        ("E_SPLIT_3", "EI", "EO1+EO2+EO3"),
        ("E_MERGE", "EI2 EI1", "EO EO"),
        ("E_MERGE_3", "EI3", "EO"),
        ("E_REND", "EI1 EI1 EI2 EI2 R EI1 EI2", "- - EO - - - EO"),
        ("E_REND_3", "EI3 EI1 EI3 EI2 EI2", "- - - EO -"),
        ("E_PERMIT", "EI EI:PERMIT=T", "- EO"),
        ("E_SWITCH", "EI EI:G=T", "EO0 EO1"),
        ("E_SELECT", "EI0 EI1 EI0:G=T EI1:G=T", "EO - - EO"),
        ("E_PERMIT_2", "EI1 EI2:PERMIT=T EI1", "- EO2 EO1"),
        ("E_SWITCH_2", "EI0 EI1 EI1:G=T", "EO0_0 EO1_0 EO1_1"),
        ("E_SELECT_2", "EI1_0 EI1_1 EI0_0:G=T EI0_1", "EO1 - - EO0"),
        ("E_D_FF_2", "CLK CLK:D2=T CLK CLK:D1=T", "- EO:0:1 - EO:1:1"),
        ("E_DEMUX", "EI:K=0 EI:K=3 EI:K=4", "EO0 EO3 -"),
        ("E_DEMUX8", "EI:K=7 EI:K=8", "EO7 -"),
        ("E_DEMUX_12", "EI:K=0 EI:K=11 EI:K=12", "EO1 EO12 -"),
        ("E_MUX_4", "EI4 EI1", "EO:3 EO:0"),
        ("E_SR", "R S S R", "- EO:1 - EO:0"),
        ("E_RS", "R S S R", "- EO:1 - EO:0"),
        ("E_T_FF", "CLK CLK", "EO:1 EO:0"),
        ("E_T_FF_SR", "S S CLK R CLK R", "EO:1 - EO:0 - EO:1 EO:0"),
        ("E_D_FF", "CLK:D=F CLK:D=T CLK:D=T CLK:D=F", "- EO:1 - EO:0"),
        ("E_D_FF_ANY", "CLK:D=0 CLK:D=4 CLK:D=4", "- EO:4 -"),
        ("E_MOVE", "REQ:IN=0 REQ:IN=4 REQ:IN=4", "- CNF:4 -"),
        ("E_R_TRIG", "EI:QI=F EI:QI=T EI:QI=T EI:QI=F EI:QI=T", "- EO - - EO"),
        ("E_F_TRIG", "EI:QI=F EI:QI=T EI:QI=F EI:QI=F", "- - EO -"),
        ("E_RF_TRIG", "EI:QI=T EI:QI=T EI:QI=F", "ER - EF"),
        ("E_CTU", "CU:PV=2 CU:PV=2 R", "CUO:0:1 CUO:1:2 RO:0:0"),
        ("E_CTD", "CD LD:PV=2 CD CD CD", "- LDO:0:2 CDO:0:1 CDO:1:0 -"),
        ("E_CTUD", "CD CU:PV=1 CD LD:PV=65535 CU R", "- CO:1:1:0 CO:0:0:1 LDO:1:0:65535 - RO:0:0:1"),
        ("E_CTUD_UDINT", "LD:PV=65535 CU", "LDO:1:0:65535 CO:1:65536:0"),
    ],
)
def test_event_blocks(type, script, expected):
    assert play(Bench(type), script) == expected


def test_e_ctu_stops_at_the_end_of_its_range():
    counter = Bench("E_CTU")
    counter["CV"] = 65534
    assert play(counter, "CU CU") == "CUO:1:65535 -"


def test_the_table_controller_steps_through_n_entries():
    table = Bench("E_TABLE_CTRL", DT="[T#1ns, T#2ns, T#3ns, T#4ns]", N=2)
    assert play(table, "INIT CLK CLK INIT:N=0 CLK") == "CLKO:1:0 CLKO:2:1 - - -"


class Service(Block):
    INITO = OutputEvent()

    @input_event(type="EInit")
    def INIT(self):
        self.INITO()


def test_e_trig_initialises_the_blocks_whose_init_is_not_connected():
    bench = Bench.network(
        {"trigger": "E_TRIG", "a": Service, "b": Service}, "START.COLD -> trigger.REQ", "a.INITO -> b.INIT"
    )
    assert sorted(event.name for event in bench.events) == ["START.COLD", "a.INITO", "b.INITO", "trigger.CNF"]


def test_each_output_of_a_generic_latch_has_the_type_of_its_input():
    latch = Bench("E_D_FF_ANY_2", D1="INT#0", D2="''")
    assert latch.fire("CLK") == []
    assert latch.fire("CLK", D2="on") == [("EO", {"Q1": 0, "Q2": "on"})]
    assert latch.fire("CLK") == []
