import json
from contextlib import closing
from dataclasses import replace

import pytest

from iec61499.errors import ModelError
from sifbs.addresses import Address
from sifbs.curve import new_key_pair
from tercet.bundle import CURRENT, Bundle
from tercet.host.state import StateFolder
from tercet.keys import Member


def version(name, *history, **fields):
    bundle = Bundle(name.encode(), {"name": name}, "/", (), {}, {}, history=tuple(map(str.encode, history)))
    return replace(bundle, **fields)


def members(*names, role="operator"):
    return [{name: Member(role, new_key_pair().public)} for name in names]


def start(folder, files, fresh=False):
    with closing(StateFolder(folder)) as state:
        chosen = files if fresh else state.choose(files)
        state.store(files, chosen, fresh)
    return chosen


def update(folder, bundle):
    (folder / CURRENT).write_bytes(bundle.pack())


@pytest.mark.parametrize(("files", "runs"), [("1", b"3"), ("2", b"3"), ("3", b"3"), ("4", b"4")])
def test_files_run_unless_an_update_has_replaced_them(tmp_path, files, runs):
    start(tmp_path, version("1"))
    update(tmp_path, version("3", "1", "2"))
    (tmp_path / "staged-plc_a").touch()
    assert [start(tmp_path, version(files)).fingerprint for _ in range(2)] == [runs, runs]
    assert (tmp_path / "staged-plc_a").exists() == (runs == b"3")


def test_only_a_fresh_start_undoes_an_update_and_a_new_release_does_not(tmp_path):
    start(tmp_path, version("1"))
    update(tmp_path, version("2", "1"))
    assert start(tmp_path, version("1", fingerprint=b"compiled anew")).fingerprint == b"2"
    start(tmp_path, version("1"), fresh=True)
    assert start(tmp_path, version("1")).fingerprint == b"1"


def test_edits_of_keys_and_addresses_on_the_host_win_over_the_stored_ones(tmp_path):
    ann, bob, eve = members("ann", "bob", "eve")
    here, there = Address("a", 1), Address("b", 2)
    start(tmp_path, version("1", keyring=ann | eve, addresses={"x": here}))
    update(tmp_path, version("2", "1", keyring=ann | bob | eve, addresses={"x": here, "y": here}))
    chosen = start(tmp_path, version("1", keyring=ann, addresses={"x": there}))
    assert (chosen.keyring, chosen.addresses) == (ann | bob, {"x": there, "y": here})


@pytest.mark.parametrize("files", ["1", "another version"])
def test_a_key_that_an_update_withdrew_does_not_come_back_with_old_files(tmp_path, files):
    ann, eve = members("ann", "eve")
    start(tmp_path, version("1", keyring=ann | eve))
    update(tmp_path, version("1", keyring=ann))
    assert [start(tmp_path, version(files, keyring=ann | eve)).keyring for _ in range(2)] == [ann, ann]


def test_files_of_another_version_bring_a_device_back_but_not_a_key_that_was_replaced(tmp_path):
    a, renewed, b = members("a", "a", "b", role="device")
    start(tmp_path, version("1", keyring=a | b))
    update(tmp_path, version("2", "1", keyring=renewed))
    assert start(tmp_path, version("3", keyring=a | b)).keyring == renewed | b


def test_an_update_of_the_deadlines_alone_outlasts_restarts_until_the_files_are_edited(tmp_path):
    old, new, edited = (version("1", table={"timing": {"tasks": n}}) for n in range(3))
    start(tmp_path, old)
    update(tmp_path, new)
    assert [start(tmp_path, each).table for each in (old, old, edited)] == [
        new.table,
        new.table,
        edited.table,
    ]


@pytest.mark.parametrize("damage", ["record gone", "record", "key"])
def test_damage_that_could_undo_an_update_of_the_keys_stops_the_start(tmp_path, damage):
    ann, eve = members("ann", "eve")
    files, record = version("1", keyring=ann | eve), tmp_path / "state.json"
    start(tmp_path, files)
    record.unlink()  # as if the first start was cut short
    start(tmp_path, files)
    update(tmp_path, version("1", keyring={"ann": Member("operator", "torn")} if damage == "key" else ann))
    if damage == "record gone":
        record.unlink()
    elif damage == "record":
        record.write_text(record.read_text().replace('"eve"', '"evd"'))
    with pytest.raises(ModelError, match=r"damaged.*--fresh"):
        start(tmp_path, files)


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("state.json", json.dumps({"format": 2}), "format 2"),
        ("state.json", "{", "damaged"),
        (CURRENT, "", "damaged"),
    ],
)
def test_state_that_cannot_be_read_is_never_passed_over_silently(tmp_path, file, content, cause):
    start(tmp_path, version("1"))
    (tmp_path / file).write_text(content)
    with pytest.raises(ModelError, match=f"{tmp_path}.*{cause}.*--fresh"):
        start(tmp_path, version("1"))
    start(tmp_path, version("1"), fresh=True)
    assert start(tmp_path, version("1")).fingerprint == b"1"


def test_a_folder_that_is_in_use_or_open_to_others_is_refused(tmp_path):
    with closing(StateFolder(tmp_path)), pytest.raises(ModelError, match="running already"):
        StateFolder(tmp_path)
    tmp_path.chmod(0o777)
    with pytest.raises(ModelError, match="other users can write"):
        StateFolder(tmp_path)
