from contextlib import ExitStack, closing

import pytest

from iec61499.request import Request
from tercet.management.protocol import Refusal
from tests.support.management import LocalIde
from tests.support.modbus import Module
from tests.support.processes import free_ports, wait_until


@pytest.fixture
def module():
    with Module() as module:
        yield module


def until(condition, *ides):
    def check():
        for ide in ides:
            ide.advance(10)
        return condition()

    wait_until(check, "the blocks to do their work")


@pytest.mark.parametrize(
    ("parameters", "wires", "cause"),
    [
        ({"SERVER": "127.0.0.1:5020", "ADDRESS": "x0"}, [], 'ADDRESS: "x0" is not a Modbus address'),
        ({"ADDRESS": "h0"}, [], "only a system has a plant"),
        ({"SERVER": "127.0.0.1:5020"}, ["text.OUT -> read.ADDRESS"], "give it a parameter"),
    ],
)
def test_a_wrong_setup_fails_the_start_with_its_cause(ide, parameters, wires, cause):
    ide.deploy({"read": ("MODBUS_READ_1", parameters), "text": "STRING2STRING"}, wires, start=False)
    for destination in ("R", ""):
        with pytest.raises(Refusal, match=cause):
            ide.device.execute(destination, Request("1", "START"))
    assert ide.block("START", "read") == "BAD_PARAMS"


def test_polling_resumes_after_a_stop_and_follows_a_new_address(ide, module):
    module.set("h0..1", [5, 6])
    ide.deploy({"read": ("MODBUS_READ_1", {"SERVER": module.address, "ADDRESS": "h0", "PERIOD": "T#10ms"})})
    until(lambda: ide.read("read.RD_1") == "UINT#5", ide)
    assert (ide.do("STOP"), ide.do("START")) == (None, None)
    module.set("h0", [7])
    until(lambda: ide.read("read.RD_1") == "UINT#7", ide)
    assert (ide.write("read.ADDRESS", "x1"), ide.read("read.ADDRESS")) == ("BAD_PARAMS", "'h0'")
    assert ide.write("read.ADDRESS", "h1", force="true") == "INVALID_OPERATION"
    assert ide.write("read.ADDRESS", "h1") is None
    until(lambda: ide.read("read.RD_1") == "UINT#6", ide)


def test_each_hand_wired_replica_writes_as_its_own_unit(module):
    devices = ", ".join(f"127.0.0.1:{port}" for port in free_ports(2))
    output = ("MODBUS_OUTPUT_1", {"SERVER": module.address, "ADDRESS": "h0", "SD_1": "UINT#9"})
    with ExitStack() as stack:
        ides = [stack.enter_context(closing(LocalIde())) for _ in range(2)]
        for member, ide in enumerate(ides, 1):
            group = ("REPLICATION_GROUP", {"NAME": "logic", "DEVICES": devices, "MEMBER": member})
            ide.deploy({"group": group, "out": output}, ["START.COLD -> out.REQ"])
        until(lambda: module.get("h0", 1) == module.get("h0", 2) == [9], *ides)
