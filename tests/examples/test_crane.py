import re
import runpy

import pytest

from tercet import load_system
from tercet.injecting import Injector
from tercet.launcher import Launcher
from tercet.running import RunningSystem
from tercet.testing import Fault, simulate
from tests.support.processes import ROOT, wait_until

CRANE = ROOT / "examples" / "crane"
PLANT = runpy.run_path(str(CRANE / "plant.py"))


def delivered(lines):
    counts = [match for line in lines if (match := re.search(r"delivered (\d+) \+ (\d+)$", line))]
    return tuple(map(int, counts[-1].groups())) if counts else (0, 0)


def test_the_crane_works_on_while_a_replica_is_killed_another_is_corrupted_and_version_2_is_applied(tmp_path):
    path, system = tmp_path / "output.txt", load_system(CRANE)

    def now():
        running.wait("0s")  # It raises if the plant has come to harm.
        return delivered(path.read_text().splitlines())

    def wait_for_a_piece_and_three_votes():
        before = sum(now())
        wait_until(lambda: sum(now()) > before, "another piece")
        wait_until(lambda: [r["state"] for r in voter().get("replicas", ())] == ["agrees"] * 3, "three votes")
        wait_until(
            lambda: all(r["state"] == "active" for g in running.status()["groups"] for r in g["replicas"])
        )

    def voter():
        return running.status()["modbus"]["voter"]

    def incidents():
        return {(each["device"], each["kind"]) for each in running.status()["incidents"]}

    with path.open("w") as output:
        launcher = Launcher(system, output=output, inject_faults=True)
        with RunningSystem(system, launcher) as running:
            wait_until(lambda: now() and "^#" in path.read_text(), "a piece to be lifted")
            Injector(launcher).kill("plc_a")
            wait_until(lambda: ("plc_a", "rejoined") in incidents(), "plc_a to rejoin")
            wait_for_a_piece_and_three_votes()
            Injector(launcher).corrupt("plc_b", "logic")
            wait_for_a_piece_and_three_votes()
            assert now()[1] == 0
            running.apply(load_system(CRANE / "v2"))
            wait_until(lambda: now()[1], "station 2 to get a piece")
            assert now()[0] >= 2


def test_on_virtual_time_those_faults_cost_no_piece_and_no_quorum():
    update = Fault("update", at="9s")
    faults = [
        Fault("crash", on="plc_a", at="2500ms", lasting="2s"),
        Fault("flip", on="plc_b", at="6s"),
        update,
    ]
    calm, stormy = (simulate(CRANE, each, update=CRANE / "v2", duration="20s") for each in ([update], faults))
    assert not calm.violations and not stormy.violations
    assert delivered(stormy.printed) == delivered(calm.printed) and min(delivered(calm.printed)) >= 1
    assert not any("NO QUORUM" in text for _, text in stormy.reports)


@pytest.mark.parametrize("victims", [["io"], ["plc_a", "plc_b", "plc_c"]])
def test_a_crane_that_loses_its_sensors_or_every_replica_stops_and_keeps_its_piece(victims):
    outcome = simulate(CRANE, [Fault("crash", on=victims, at="2800ms")], duration="6s")
    assert not outcome.violations and "^#" in outcome.printed[-1]


def test_a_plant_that_comes_to_harm_is_a_finding():
    system = load_system(CRANE)
    system.configure("modbus", safe={})
    outcome = simulate(system, [Fault("crash", on=["plc_a", "plc_b"], at="2800ms")], duration="5s")
    assert "Plant: Accident: a piece was dropped" in outcome.violations


@pytest.mark.parametrize(
    ("state", "coils", "accident"),
    [
        ({}, "LEFT RIGHT", "opposed"),
        ({}, "UP DOWN", "opposed"),
        ({"carries": True}, "", "dropped"),
        ({"height": 0.9}, "RIGHT", "hoist was not up"),
        ({"x": 0.5}, "DOWN", "between two places"),
        ({"x": 1, "carries": True, "pieces": [False, True, False]}, "DOWN MAGNET", "on another"),
    ],
)
def test_the_plant_asserts_what_would_damage_it(state, coils, accident):
    crane = PLANT["Crane"]()
    vars(crane).update(state)
    for coil in coils.split():
        crane.coils[PLANT[coil]] = True
    with pytest.raises(PLANT["Accident"], match=accident):
        crane.step(0.3)
