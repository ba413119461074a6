import os
import shutil
import signal

import pytest

from tests.support.processes import ROOT, Run, wait_until
from tests.support.systems import assert_unbroken, inject, write_counter


@pytest.mark.parametrize(("voter", "victims"), [("majority", ["plc_a"]), ("one_of_n", ["plc_a", "plc_c"])])
def test_killing_replicas_loses_repeats_and_reorders_nothing(tmp_path, voter, victims):
    with Run(write_counter(tmp_path, settings=f'voter = "{voter}"'), tmp_path, "--no-restart") as run:
        run.wait_until_active()
        for victim in victims:
            run.wait_for_more(40)
            run.kill(victim)
        run.wait_for_more(200)
        assert [device for device, state in run.states().items() if state == "down"] == victims
    assert_unbroken(run.numbers())


def test_each_replica_killed_in_turn_rejoins_with_the_state_of_the_others(tmp_path):
    with Run(write_counter(tmp_path), tmp_path) as run:
        for victim in ("plc_a", "plc_b", "plc_c"):
            run.wait_until_active()
            run.kill(victim)
        run.wait_until_active()
        run.wait_for_more(50)
    assert_unbroken(run.numbers())
    assert run.log.count("votes again") >= 3


def test_a_replica_that_computes_wrong_values_is_outvoted_named_and_repaired(tmp_path):
    blocks = 'health = { type = "GROUP_HEALTH", GROUP = "\'logic\'" }\n'
    blocks += 'tell = { type = "OUT_ANY_CONSOLE", QI = true, LABEL = "\'wrong\'" }'
    wiring = {"events": '"health.IND -> tell.REQ"', "data": '"health.DISAGREED -> tell.IN"'}
    with Run(write_counter(tmp_path, type="Counter", blocks=blocks, **wiring), tmp_path) as run:
        run.wait_until_active()
        inject(tmp_path, "plc_b", "self.CV += 1000")
        wait_until(lambda: "plc_b: group logic: votes again" in run.log, "the repair")
        replicas = run.status()["groups"][1]["replicas"]
        assert [replica["device"] for replica in replicas if replica["disagreements"]] == ["plc_b"]
        run.kill("plc_a")
        run.wait_for_more(50, "n =")
    assert "replica plc_b of group logic disagrees with the vote" in run.log
    assert any(line.startswith("wrong") and "plc_b" in line for line in run.lines)
    assert_unbroken(run.numbers("n ="))


def test_an_exception_stops_one_replica_and_names_the_block(tmp_path):
    with Run(write_counter(tmp_path, type="Counter"), tmp_path) as run:
        run.wait_until_active()
        inject(tmp_path, "plc_c", "raise RuntimeError('out of oil')")
        wait_until(lambda: "plc_c: group logic: votes again" in run.log, "the repair")
        reason = run.status()["groups"][1]["replicas"][2]["reason"]
    assert "block count" in reason
    assert "out of oil" in reason
    assert_unbroken(run.numbers())


def test_freezing_every_replica_for_a_second_loses_nothing(tmp_path):
    blocks = 'beat = { type = "E_CYCLE", DT = "T#100ms" }\nbeats = { type = "E_CTU" }\n'
    blocks += 'tell = { type = "OUT_ANY_CONSOLE", QI = true, LABEL = "\'beat\'" }'
    events = '"START.COLD -> beat.START", "beat.EO -> beats.CU", "beats.CUO -> tell.REQ"'
    with Run(
        write_counter(tmp_path, blocks=blocks, events=events, data='"beats.CV -> tell.IN"'), tmp_path
    ) as run:
        run.wait_until_active()
        run.wait_for_more(20, "n =")
        replicas = [pid for device, pid in run.pids().items() if device.startswith("plc")]
        for pid in replicas:
            os.kill(pid, signal.SIGSTOP)
        run.wait_for_more(11, "beat")
        for pid in replicas:
            os.kill(pid, signal.SIGCONT)
        run.wait_for_more(300, "n =")
        run.wait_until_active()
    assert "has no quorum" in run.log
    assert_unbroken(run.numbers("n ="))


def test_a_source_that_dies_does_not_stop_the_other_inputs(tmp_path):
    system = write_counter(
        tmp_path,
        blocks='idle = { type = "E_CYCLE", DT = "T#1h" }',
        events='"START.COLD -> idle.START", "idle.EO -> count.R"',
        more='[groups.other]\nblocks = ["idle"]\non = ["switch"]',
    )
    with Run(system, tmp_path, "--no-restart") as run:
        run.wait_for_more(20)
        run.kill("switch")
        run.wait_for_more(300)
    assert "going on without group other" in run.log
    assert_unbroken(run.numbers())


@pytest.mark.parametrize("on_loss", ["cold_start", "halt"])
def test_the_loss_of_every_replica_is_reported_and_follows_the_setting(tmp_path, on_loss):
    system = write_counter(tmp_path, on=["plc_a", "plc_b"], settings=f'on_loss = "{on_loss}"')
    with Run(system, tmp_path) as run:
        run.wait_for_more(20)
        pids = run.pids()
        for device in ("plc_a", "plc_b"):
            os.kill(pids[device], signal.SIGKILL)
        if on_loss == "halt":
            wait_until(lambda: set(run.states().values()) == {"silenced"}, "the halt")
            assert 'on_loss is "halt"' in run.log
            assert_unbroken(run.numbers())
        else:
            wait_until(lambda: run.numbers().count(20) == 2, "the count to begin again")
            assert "starts afresh" in run.log
            numbers = run.numbers()
            assert_unbroken(numbers[numbers.index(1, 1) :])


def test_part_of_a_4diac_application_is_replicated_and_survives_a_kill(tmp_path):
    with Run(shutil.copytree(ROOT / "examples/tank", tmp_path / "tank"), tmp_path, "--no-restart") as run:
        run.wait_for_more(1)
        run.kill("plc_b")
        run.wait_for_more(2)
    assert_unbroken(run.numbers())
