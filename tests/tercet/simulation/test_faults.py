"""Faults do what they say, and are scripted in files and in Python."""

from datetime import timedelta
from random import Random

import pytest

from iec61499.datatypes import BOOL, INT
from iec61499.errors import ModelError
from replication import wire
from replication.packets import Data, seal
from tercet import Output, OutputEvent, ServiceBlock
from tercet.simulation.faults import format_faults, read_faults
from tercet.simulation.lies import falsify
from tercet.simulation.links import Active, Links
from tercet.simulation.schedules import random_faults
from tercet.simulation.world import World
from tercet.testing import Fault, simulate
from tests.support import plants

DEVICES = ["sensor", *plants.devices(4), "panel"]
MS = 10**6


def carried(fault, source="a", target="b"):
    links = Links(Random(0), 1000)
    links.begin(Active(fault, Random(0), devices=fault.on or ("a", "b", "c")))
    return [arrival for n in range(200) for arrival in links.carry(n * MS, source, target, b"%03d" % n)]


def frames(arrivals):
    return [frame for _, frame in sorted(arrivals)]


SENT = [b"%03d" % n for n in range(200)]


def test_link_faults_lose_delay_repeat_reorder_and_damage_frames():
    assert 50 < len(carried(Fault("loss", rate=0.5))) < 150
    assert frames(late := carried(Fault("delay", by="1s"))) == SENT and late[0][0] > 10**9
    assert sorted(frames(carried(Fault("duplicate")))) == sorted(SENT * 2)
    assert sorted(shuffled := frames(carried(Fault("reorder", by="5ms")))) == SENT != shuffled
    assert all(map(bytes.__ne__, frames(carried(Fault("corrupt"))), SENT))


@pytest.mark.parametrize(
    ("fault", "cut"),
    [
        (Fault("partition", on="a"), {"ab", "ba", "ac", "ca"}),
        (Fault("partition", on=["a", "b"]), {"ac", "ca", "bc", "cb"}),
        (Fault("partition", on="a", to="b"), {"ab", "ba"}),
        (Fault("one_way", on="a"), {"ab", "ac"}),
        (Fault("deaf", on="a"), {"ba", "ca"}),
        (Fault("loss", on="a", to="b"), {"ab"}),
    ],
)
def test_a_fault_cuts_only_its_own_links(fault, cut):
    assert {a + b for a in "abc" for b in "abc" if a != b and not carried(fault, a, b)} == cut


@pytest.mark.parametrize("about", ["values", "tags", "counters", "promises", "digests"])
def test_a_liar_tells_each_receiver_another_story_under_a_good_seal(about):
    body = wire.pack((0, (50,)))
    true = Data(0, 1, b"", 7, ((10**9, body, 1, 2, seal(7, 10**9, body, 2)),), 7, 2, 10**9)
    random = Random(1)
    told = {wire.decode(falsify(wire.encode(bytes(16), "a", [true]), about, random))[2][0] for _ in range(10)}
    assert len(told) > 3 and true not in told
    assert all(m[4] == seal(data.first, m[0], m[1], m[3]) for data in told for m in data.messages)


@pytest.mark.parametrize(
    ("fault", "errors_ms"),
    [
        (Fault("clock_step", lasting="1s", by="-200ms"), [-200, -200, 0, 0]),
        (Fault("clock_offset", lasting="1s", by="200ms"), [50, 200, 150, 0]),
        (Fault("clock_drift", lasting="1s", rate=0.1), [10, 90, 50, 0]),
    ],
)
def test_clocks_step_slew_and_drift(fault, errors_ms):
    world, errors = World(*plants.deployments("one_to_one", 2, "majority"), [fault]), []
    for ms in (100, 800, 300 - 100, 900):
        world.run(ms * MS)
        errors.append(round((world.devices["sensor"].clock_ns() - world.now_ns) / MS))
    assert errors == errors_ms


def test_any_schedule_can_be_written_to_a_file_and_read_again(tmp_path):
    for seed in range(40):
        faults = random_faults(plants.deployments("add_device", 3, "majority"), seed)
        (tmp_path / "faults.toml").write_text(format_faults(faults))
        assert read_faults(tmp_path / "faults.toml", DEVICES) == faults


def test_a_file_as_windows_saves_it_reads_like_python(tmp_path):
    text = '[[faults]]\r\nkind = "Crash"\r\nat = "T#1.5s"\r\nlasting = "20ms"\r\non = "plc_a"\r\n'
    (tmp_path / "faults.toml").write_bytes(text.encode("utf-16"))
    expected = Fault("crash", at=timedelta(seconds=1.5), lasting=20 * MS, on=["plc_a"])
    assert read_faults(tmp_path / "faults.toml", DEVICES) == [expected]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('kind = "crsh", on = "plc_a"', "did you mean crash"),
        ('kind = "crash", on = "plc_z"', "unknown device plc_z"),
        ('kind = "crash"', "needs `on`"),
        ('kind = "delay"', "needs `by`"),
        ('kind = "pause", rate = 0.5', "takes no `rate`"),
        ('kind = "loss", rate = 5', "from 0 to 1"),
        ('kind = "loss", rate = nan', "from 0 to 1"),
        ('kind = "clock_drift"', "between -1 and 1"),
        ('kind = "pause", at = 3', "not a duration"),
        ('kind = "pause", lastin = "1s"', "did you mean lasting"),
        ('kind = "lie", on = "plc_a", about = "age"', "no choice for `about`"),
    ],
)
def test_a_bad_fault_is_refused_with_its_line(tmp_path, entry, message):
    (tmp_path / "faults.toml").write_text(f'faults = [\n  {{ kind = "pause" }},\n  {{ {entry} }},\n]')
    with pytest.raises(ModelError, match=f"faults.toml:3.*fault 2.*{message}"):
        read_faults(tmp_path / "faults.toml", DEVICES)


@pytest.mark.parametrize(("text", "message"), [("", "give a list"), ("format = 2\nfaults = []", "upgrade")])
def test_a_file_of_another_shape_is_refused(tmp_path, text, message):
    (tmp_path / "faults.toml").write_text(text)
    with pytest.raises(ModelError, match=message):
        read_faults(tmp_path / "faults.toml", DEVICES)


class Sensor(ServiceBlock):
    QO: bool = Output(BOOL)
    RD: int = Output(INT)
    IND = OutputEvent("QO", "RD")

    def open(self):
        assert not self.host.live


def test_a_service_block_gets_made_up_readings():
    plant = plants.Plant()
    plant.system.add_block("sensor", Sensor)
    plant.system.add_block("show", "OUT_ANY_CONSOLE", QI=True)
    plant.system.add_block("add", "F_ADD", IN2="INT#1000")
    for source, target in (("sensor.IND", "add.REQ"), ("add.CNF", "show.REQ")):
        plant.system.connect_event(source, target)
    for source, target in (("sensor.RD", "add.IN1"), ("add.OUT", "show.IN")):
        plant.system.connect_data(source, target)
    for block, on in (("sensor", ["io"]), ("add", plants.devices(3)), ("show", ["panel"])):
        plant.system.add_group(block, blocks=[block], on=on)
    outcome = simulate(plant.system, [Fault("crash", at="1s", lasting="1s", on="plc_a")])
    readings = {int(line.split()[-1]) for line in outcome.printed}
    assert not outcome.violations and len(readings) > 10 and readings <= set(range(1000, 1100))


def test_a_source_without_a_timer_has_its_free_inputs_fired(tercet_simulate):
    plant = plants.Plant().group("source", ["sensor"]).group("logic", plants.devices(3), "source")
    assert tercet_simulate(plant.system, seeds=3).outputs > 10


def test_the_fixture_fails_a_test_with_the_reduced_schedule(tercet_simulate):
    liars = Fault("lie", at="500ms", lasting="1s", on="plc_a", about="values")
    with pytest.raises(pytest.fail.Exception, match="breaks Transparency") as failure:
        tercet_simulate(plants.pipeline(2, "average").system, [Fault("duplicate", lasting="1s"), liars])
    assert format_faults([liars]) in str(failure.value)
