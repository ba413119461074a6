"""Set TERCET_FORTE to a FORTE binary with the modules CONVERT and IEC61131, or to several with ":" between.

FORTE listens on every interface, so these tests run in a network of their own.
"""

import os
import random
from contextlib import closing

import pytest

from tests.support.management import LocalIde, running_device, wait_for_links
from tests.support.processes import Run, free_ports, wait_until

pytestmark = pytest.mark.forte

NETWORKS = int(os.environ.get("TERCET_FORTE_NETWORKS", 30))


@pytest.fixture(params=os.environ.get("TERCET_FORTE", "").split(":"))
def forte(request, tmp_path):
    if not request.param:
        pytest.skip("needs a 4diac FORTE binary; set TERCET_FORTE to its path")
    request.getfixturevalue("own_network")
    return lambda: running_device(tmp_path, command=[os.path.abspath(request.param)])


SYSTEM = """
[blocks]
take = {{ type = "SUBSCRIBE_1", QI = true, ID = '"{inward}"' }}
typed = {{ type = "UINT2UINT" }}
add = {{ type = "F_ADD", IN2 = "UINT#3" }}
give = {{ type = "PUBLISH_1", QI = true, ID = '"{outward}"' }}
[connections]
events = ["START.COLD -> take.INIT", "START.COLD -> give.INIT", "take.IND -> typed.REQ",
          "typed.CNF -> add.REQ", "add.CNF -> give.REQ"]
data = ["take.RD_1 -> typed.IN", "typed.OUT -> add.IN1", "add.OUT -> give.SD_1"]
[groups]
input = {{ blocks = ["take"], on = ["gateway"] }}
logic = {{ blocks = ["typed", "add"], on = ["a", "b", "c"] }}
output = {{ blocks = ["give"], on = ["gateway"] }}
"""


def test_three_replicas_between_two_fortes_lose_nothing_when_one_is_killed(forte, tmp_path):
    """The sink asks the source for each next number, since FORTE itself merges datagrams that come too fast.

    So one number that is lost stops the stream, and one that is repeated makes the counts differ.
    """
    inward, outward, back = (f"127.0.0.1:{port}" for port in free_ports(3))
    (tmp_path / "system.toml").write_text(SYSTEM.format(inward=inward, outward=outward))
    opening = ["START.COLD -> take.INIT", "take.INITO -> give.INIT"]
    with forte() as source, forte() as sink, Run(tmp_path, tmp_path / "run") as run:
        sink.deploy(
            {
                "take": ("SUBSCRIBE_1", {"QI": 1, "ID": outward}),
                "typed": "UINT2UINT",
                "all": "E_CTU",
                "expected": ("F_ADD", {"IN2": "UINT#3"}),
                "sum": "UINT2UINT",
                "equal": "F_EQ",
                "gate": "E_PERMIT",
                "right": "E_CTU",
                "give": ("PUBLISH_0", {"QI": 1, "ID": back}),
            },
            [
                *opening,
                *("take.IND -> typed.REQ", "take.RD_1 -> typed.IN", "typed.CNF -> all.CU"),
                *("all.CUO -> expected.REQ", "all.CV -> expected.IN1", "expected.CNF -> sum.REQ"),
                *("expected.OUT -> sum.IN", "sum.CNF -> equal.REQ"),
                *("typed.OUT -> equal.IN1", "sum.OUT -> equal.IN2", "equal.CNF -> gate.EI"),
                *("equal.OUT -> gate.PERMIT", "gate.EO -> right.CU", "right.CUO -> give.REQ"),
            ],
        )
        source.deploy(
            {
                "take": ("SUBSCRIBE_0", {"QI": 1, "ID": back}),
                "pause": ("E_DELAY", {"DT": "T#2ms"}),
                "gate": ("E_PERMIT", {"PERMIT": 1}),
                "sent": "E_CTU",
                "give": ("PUBLISH_1", {"QI": 1, "ID": inward}),
            },
            [
                *opening,
                *("take.IND -> pause.START", "pause.EO -> gate.EI", "gate.EO -> sent.CU"),
                *("sent.CUO -> give.REQ", "sent.CV -> give.SD_1"),
            ],
        )
        source.watch("sent.CV")
        sink.watch("all.CV", "right.CV")

        def wait_for_more():
            goal = int(sink.watched()["right.CV"]) + 200
            wait_until(lambda: int(sink.watched()["right.CV"]) >= goal, "200 more numbers")

        wait_for_links(run, "take", "give")
        run.wait_until_active()
        source.fire("sent.CU")
        wait_for_more()
        run.kill("b")
        wait_for_more()
        wait_until(lambda: "votes again" in run.log, "the repair")
        run.kill("a")
        wait_for_more()
        source.write("gate.PERMIT", 0)
        wait_until(lambda: len({*sink.watched().values(), *source.watched().values()}) == 1, "equal counts")
        print("numbers sent, received and right:", source.watched()["sent.CV"])


# Event inputs, event outputs, data inputs and data outputs. A star marks a generic pin.
TYPES = {
    "E_CTU": ("CU CU R", "CUO RO", "PV:UINT", "Q:BOOL CV:UINT"),
    "E_CTD": ("CD LD", "CDO LDO", "PV:UINT", "Q:BOOL CV:UINT"),
    "E_CTUD": ("CU CD R LD", "CO RO LDO", "PV:UINT", "QU:BOOL QD:BOOL CV:UINT"),
    "E_SR": ("S R", "EO", "", "Q:BOOL"),
    "E_D_FF": ("CLK", "EO", "D:BOOL", "Q:BOOL"),
    "E_SWITCH": ("EI", "EO0 EO1", "G:BOOL", ""),
    "E_SELECT": ("EI0 EI1", "EO", "G:BOOL", ""),
    "E_PERMIT": ("EI", "EO", "PERMIT:BOOL", ""),
    "E_SPLIT": ("EI", "EO1 EO2", "", ""),
    "E_MERGE": ("EI1 EI2", "EO", "", ""),
    "E_REND": ("EI1 EI2 R", "EO", "", ""),
    "UINT2UINT": ("REQ", "CNF", "IN:UINT", "OUT:UINT"),
    "INT2INT": ("REQ", "CNF", "IN:INT", "OUT:INT"),
    "BOOL2BOOL": ("REQ", "CNF", "IN:BOOL", "OUT:BOOL"),
    "F_UINT_TO_INT": ("REQ", "CNF", "IN:UINT", "OUT:INT"),
    "F_INT_TO_UINT": ("REQ", "CNF", "IN:INT", "OUT:UINT"),
    "F_ADD": ("REQ", "CNF", "IN1:UINT* IN2:UINT*", "OUT:UINT*"),
    "F_SUB": ("REQ", "CNF", "IN1:INT* IN2:INT*", "OUT:INT*"),
    "F_MUL": ("REQ", "CNF", "IN1:INT* IN2:INT*", "OUT:INT*"),
    "F_GT": ("REQ", "CNF", "IN1:UINT* IN2:UINT*", "OUT:BOOL"),
    "F_XOR": ("REQ", "CNF", "IN1:BOOL* IN2:BOOL*", "OUT:BOOL*"),
}
SIZE = 12


def random_network(choose):
    """Events run only forwards, so every chain ends; data runs both ways.

    `root` also starts a line of blocks that is longer than any path, and so ends the chain at `done`.
    """
    types = {f"b{n}": choose.choice(list(TYPES)) for n in range(SIZE)}
    outputs = [(f"{name}.{pin}").split(":") for name, type in types.items() for pin in TYPES[type][3].split()]
    blocks, wires, events, watched = {"root": "E_SPLIT"}, [], ["root.EO1"], []
    for name, type in types.items():
        event_inputs, event_outputs, inputs, _ = (side.split() for side in TYPES[type])
        parameters = {}
        for pin, wanted in (each.split(":") for each in inputs):
            # FORTE cannot tell the type of a connection between two generic pins.
            kind = wanted.rstrip("*")
            sources = [
                source
                for source, given in outputs
                if given.rstrip("*") == kind and "**" not in given + wanted[-1]
            ]
            if sources and choose.random() < 0.7:
                wires.append(f"{choose.choice(sources)} -> {name}.{pin}")
            else:
                values = {"BOOL": (0, 1), "UINT": (0, 1, 3, 40_000), "INT": (-7, 2, 30_000)}[kind]
                parameters[pin] = f"{kind}#" * (kind != wanted) + str(choose.choice(values))
        blocks[name] = (type, parameters)
        pairs = [(choose.choice(events), choose.choice(event_inputs)) for _ in range(2)]
        wires += [f"{source} -> {name}.{event}" for source, event in dict.fromkeys(pairs)]
        events += [f"{name}.{event}" for event in event_outputs]
        watched += [f"{name}.{event}" for event in dict.fromkeys(event_inputs + event_outputs)]
        watched += [f"{name}.{each.split(':')[0]}" for each in inputs if "*" not in each]
    choose.shuffle(wires)
    blocks |= {f"line{n}": "E_SPLIT" for n in range(2 * SIZE)} | {"done": "E_CTU"}
    wires += [f"line{n}.EO1 -> line{n + 1}.EI" for n in range(2 * SIZE - 1)]
    wires += ["root.EO2 -> line0.EI", f"line{2 * SIZE - 1}.EO1 -> done.CU"]
    return blocks, wires, [*watched, *(pin for pin, type in outputs if "*" not in type), "done.CV"]


def test_random_networks_give_the_same_watched_values_as_in_forte(forte):
    compared = moved = 0
    with forte() as theirs, closing(LocalIde()) as ours:
        for seed in range(NETWORKS):
            blocks, wires, pins = random_network(random.Random(seed))
            for ide in (theirs, ours):
                ide.deploy(blocks, wires)
                ide.watch(*pins)
            for chain in range(1, 7):
                for ide in (theirs, ours):
                    ide.fire("root.EI")
                wait_until(lambda chain=chain: theirs.watched()["done.CV"] == str(chain), "FORTE's chain")
                expected = theirs.watched()
                assert ours.watched() == expected, f"seed {seed}, chain {chain}: {blocks} {wires}"
                compared += len(expected)
                moved += sum(value not in ("0", "FALSE") for value in expected.values())
            for ide in (theirs, ours):
                ide.remove()
    print(f"{compared} values compared, {moved} of them not zero")
    assert moved > compared / 4
