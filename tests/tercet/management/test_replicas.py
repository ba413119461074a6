from contextlib import closing

import pytest

from iec61499.errors import ModelError
from tercet.system import load_system
from tests.support.management import RemoteIde, request
from tests.support.processes import Run, free_ports, wait_until

SYSTEM = """
[blocks]
clock = {{ type = "E_CYCLE", DT = "T#10ms" }}
count = {{ type = "E_CTU" }}
show = {{ type = "OUT_ANY_CONSOLE", QI = true, LABEL = "'n'" }}
[connections]
events = ["START.COLD -> clock.START", "clock.EO -> count.CU", "count.CUO -> show.REQ"]
data = ["count.CV -> show.IN"]
[groups.logic]
blocks = ["clock", "count"]
on = ["a", "b", "c"]
patience = "200ms"
[groups.output]
blocks = ["show"]
on = ["panel"]
[devices.a]
management = "{address}"
"""


def test_the_ide_watches_a_replica_and_cannot_change_it(tmp_path):
    (port,) = free_ports(1)
    (tmp_path / "system.toml").write_text(SYSTEM.format(address=f"127.0.0.1:{port}"))
    with Run(tmp_path, tmp_path / "run") as run, closing(RemoteIde(port)) as ide:
        run.wait_until_active()
        run.wait_for_more(1)
        assert [each.get("name") for each in ide.ask("QUERY", "FB", to="", Name="*")[0]] == ["logic"]
        ide.watch("count.CV", "App.count.CU", "count.CUO", to="EMB_RES")
        assert ide.do("CREATE", "Watch", Source="show.IN") == "NO_SUCH_OBJECT"
        changes = [
            request("WRITE", "Connection", Source=value, Destination="count.CV") for value in ("1", "$e")
        ]
        changes += [request("WRITE", "Connection", Source="1", Destination="count.CV", force="true")]
        for xml in (*changes, request("KILL"), request("DELETE", "FB", Name="count")):
            response = ide.send("logic", xml)
            assert "INVALID_OPERATION" in response
            assert "would split the replicas" in response
        wait_until(lambda: int(ide.watched()["App.count.CU"]) > 100, "several comparisons of state")
        watched = {pin: int(value) for pin, value in ide.watched().items()}
        assert watched["count.CV"] > watched["App.count.CU"] >= watched["count.CUO"] > 0
        numbers = run.numbers()
        assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        assert "differs" not in run.log


def test_a_wrong_management_address_names_its_line(tmp_path):
    (tmp_path / "system.toml").write_text(SYSTEM.format(address="61499"))
    with pytest.raises(ModelError, match=r"system.toml:17: .*not an address"):
        load_system(tmp_path).network()
