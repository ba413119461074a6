import re
from contextlib import ExitStack

import pytest

from iec61499.request import Request
from tercet.management.protocol import Refusal
from tests.support.management import Process, RemoteIde, write_boot_file
from tests.support.processes import free_ports, wait_until


def groups(ports, own, member, **logic):
    io, *replicas = (f"127.0.0.1:{port}" for port in ports)
    declared = {
        "io": {"DEVICES": io, "SENDS_TO": "logic"},
        "logic": {"DEVICES": ", ".join(replicas), "SENDS_TO": "io", **logic},
    }
    declared[own] = {"MEMBER": member, **declared[own]}
    return {f"G_{name}": ("REPLICATION_GROUP", {"NAME": name, **pins}) for name, pins in declared.items()}


def io(ports, **logic):
    """Sends 1, 2, 3... and 1000 each time, and prints what comes back."""
    blocks = {
        "clock": ("E_CYCLE", {"DT": "T#20ms"}),
        "count": "E_CTU",
        "send": ("PUBLISH_TO_GROUP_1", {"QI": 1, "ID": "logic"}),
        "other": ("PUBLISH_1", {"QI": 1, "ID": "msgpack[].one_to_many[logic:2]", "SD_1": "UDINT#1000"}),
        "take": ("SUBSCRIBE_TO_GROUP_1", {"QI": 1, "ID": "logic"}),
        "typed": "UDINT2UDINT",
        "show": ("OUT_ANY_CONSOLE", {"QI": 1, "LABEL": "sum"}),
    }
    wires = [f"START.COLD -> {pin}" for pin in ("send.INIT", "other.INIT", "take.INIT", "clock.START")]
    wires += [
        "clock.EO -> count.CU",
        "count.CUO -> other.REQ",
        "count.CUO -> send.REQ",
        "count.CV -> send.SD_1",
    ]
    wires += ["take.IND -> show.REQ", "take.RD_1 -> typed.IN", "take.RD_1 -> show.IN"]
    return groups(ports, "io", 1, **logic) | blocks, wires


def replica(ports, member, **logic):
    """Answers each number with its own count plus the other input, from its own subapplication."""
    blocks = {
        "take": ("SUBSCRIBE_TO_GROUP_1", {"QI": 1, "ID": "io"}),
        "other": ("SUBSCRIBE_TO_GROUP_1", {"QI": 1, "ID": "io:2"}),
        "typed": "UDINT2UDINT",
        "count": "E_CTU",
        "add": "F_ADD",
        "send": ("PUBLISH_TO_GROUP_1", {"QI": 1, "ID": "io"}),
    }
    wires = ["take.IND -> count.CU", "count.CUO -> add.REQ", "add.CNF -> send.REQ", "count.CV -> add.IN1"]
    wires += ["other.RD_1 -> typed.IN", "other.RD_1 -> add.IN2", "add.OUT -> send.SD_1"]
    inside = f"Replica{member}."
    wires = [inside + wire.replace("-> ", f"-> {inside}") for wire in wires]
    wires += [f"START.COLD -> {inside}{name}.INIT" for name in ("take", "other", "send")]
    return groups(ports, "logic", member, **logic) | {
        inside + name: block for name, block in blocks.items()
    }, wires


def test_hand_wired_replicas_are_voted_on_and_repair_each_other(tmp_path):
    ports = free_ports(4)

    def start(name, network):
        return stack.enter_context(Process(tmp_path, "-f", write_boot_file(tmp_path / name, *network)))

    def sums():
        return [int(text) for text in re.findall(r"sum = (\d+)\n", panel.output)]

    def wait_for_more():
        goal = len(sums()) + 10
        wait_until(lambda: len(sums()) >= goal, "more output")

    with ExitStack() as stack:
        replicas = [start(f"{n}.fboot", replica(ports, n)) for n in (1, 2, 3)]
        panel = start("io.fboot", io(ports))
        wait_for_more()
        replicas[0].process.kill()
        replicas[0].wait()
        wait_for_more()
        again = start("1.fboot", replica(ports, 1))
        wait_until(lambda: "votes again" in again.output, "the repair")
        replicas[1].process.kill()
        wait_for_more()
        numbers = sums()
        assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))

        ide = RemoteIde(again.port)
        stack.callback(ide.close)
        ide.watch("Replica1.add.OUT")
        assert int(ide.watched()["Replica1.add.OUT"].removeprefix("UDINT#")) > 1000
        assert ide.write("Replica1.count.CV", "0", force="true") == "INVALID_OPERATION"
        ide.remove()
        ide.deploy(*replica(ports, 1))


@pytest.mark.parametrize(
    ("logic", "extra", "message"),
    [
        ({"MEMBER": 0}, {}, "a resource is in one group, not 0"),
        ({"MEMBER": 4}, {}, "MEMBER is 4, but DEVICES names only 3"),
        ({"DEVICES": "localhost"}, {}, "is not an address"),
        ({"VOTER": "majorty"}, {}, "did you mean majority"),
        ({"SENDS_TO": "oi"}, {}, "oi is no other group"),
        ({"SENDS_TO": "''"}, {}, "needs a group logic that has io in its SENDS_TO"),
        ({}, {"udp": "SUBSCRIBE_0"}, "block udp: it takes input from outside"),
        ({}, {"twin": ("SUBSCRIBE_TO_GROUP_0", {"ID": "io:1"})}, "subscribes to io:1 already"),
    ],
)
def test_a_wrong_declaration_fails_the_start_with_its_cause(ide, logic, extra, message):
    blocks, wires = replica(free_ports(4), 1, **logic)
    ide.deploy(blocks | extra, wires, start=False)
    with pytest.raises(Refusal, match=message):
        ide.device.execute("R", Request("1", "START"))
