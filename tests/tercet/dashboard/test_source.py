from contextlib import suppress

import pytest

from tercet import ModelError
from tercet.dashboard.source import Source
from tests.support.hosts import WITH_KEYS, on_host, placed, states_of
from tests.support.processes import free_ports, tercet, wait_until

SYSTEM = '[blocks]\ncount = { type = "E_CTU" }\n[groups.all]\nblocks = ["count"]\non = ["plc"]\n'


def test_a_viewer_follows_a_system_on_another_host_while_its_file_is_being_edited(tmp_path):
    file = tmp_path / "plant/system.toml"
    file.parent.mkdir()
    file.write_text(SYSTEM + WITH_KEYS + placed({"plc": f"127.0.0.1:{free_ports(1)[0]}"}))
    assert tercet("keys", file).returncode == 0
    source = Source(file)

    def states():
        with suppress(ModelError):
            return states_of(source.read())

    with on_host(file.parent, tmp_path / "host", secrets=["plc"]):
        for name in ("plc", "operator"):
            (tmp_path / "keys" / f"{name}.secret").unlink()
        file.write_text("[blocks")
        wait_until(lambda: states() == {"plc": "active"}, "the device to answer")
    with pytest.raises(ModelError, match="not running"):
        source.read()
    with pytest.raises(ModelError, match=r"system\.toml"):
        Source(file)
