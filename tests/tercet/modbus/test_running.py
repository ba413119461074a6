import os
import signal

from tests.support.modbus import Module, write_system
from tests.support.processes import Run, free_ports, is_alive, tercet, wait_until

FRAGILE = """
class Fragile:
    coils, holding_registers = [False], [0, 0]

    def step(self, seconds):
        assert not self.coils[0], "the fuse blew"
"""


def voter(run):
    return run.status()["modbus"]["voter"]


def test_the_voter_is_restarted_and_outlives_its_replicas(tmp_path):
    with Module() as module:
        system = write_system(tmp_path / "system", f'plant = "{module.address}"\nsafe = {{ h1 = 99 }}')
        with Run(system, tmp_path) as run:
            wait_until(lambda: module.get("h0..1") == [0, 10], "the vote to reach the module")
            os.kill(voter(run)["pid"], signal.SIGKILL)
            wait_until(lambda: (now := voter(run))["restarts"] and now.get("quorum") == "voting")
            module.set("h0..1", [5, 5])
            wait_until(lambda: module.get("h0..1") == [0, 10], "the new voter to forward")
            assert [replica["device"] for replica in voter(run)["replicas"]] == ["a", "b", "c"]

            pid = voter(run)["pid"]
            run.process.kill()
            wait_until(lambda: not is_alive(pid), "the voter to end with its launcher")
        assert module.get("c0") + module.get("h0..1") == [0, 0, 99]


def test_started_apart_the_voter_makes_the_outputs_safe_when_every_replica_is_dead(tmp_path):
    listen, *ports = free_ports(4)
    devices = "".join(
        f'[devices.{d}]\naddress = "127.0.0.1:{p}"\n' for d, p in zip("abc", ports, strict=True)
    )
    with Module() as module:
        table = f'plant = "{module.address}"\nsafe = {{ h1 = 99 }}'
        system = write_system(tmp_path / "system", table, rest=devices)
        assert "set listen =" in tercet("run", system, "--only", "a").stderr
        write_system(system, f'{table}\nlisten = "127.0.0.1:{listen}"', rest=devices)
        with (
            Run(system, tmp_path / "voter", "--only", "modbus:voter") as run,
            Run(system, tmp_path / "replicas", "--only", "a", "--only", "b", "--only", "c", "--no-restart"),
        ):
            wait_until(lambda: module.get("h0..1") == [0, 10], "the vote to reach the module")
            for pid in run.pids().values():
                os.kill(pid, signal.SIGKILL)
            wait_until(lambda: module.get("c0") + module.get("h0..1") == [0, 0, 99], "the safe state")
            assert "has NO QUORUM" in tercet("status", system).stdout and "NO QUORUM" in run.log


def test_a_plant_that_comes_to_harm_ends_the_run(tmp_path):
    (write_system(tmp_path, 'plant = "plant.py:Fragile"', on='"a"') / "plant.py").write_text(FRAGILE)
    done = tercet("run", tmp_path)
    assert done.returncode == 1 and "the fuse blew" in done.stderr and "plant has failed" in done.stderr
