import gc
import os
import sys
from contextlib import suppress
from dataclasses import replace
from unittest.mock import Mock

import pytest

from tercet import System, load_system
from tercet.bundle import CURRENT, STAGED, make_bundle
from tercet.node import Node
from tercet.process.staging import Staging
from tests.support.processes import wait_until
from tests.support.systems import PYTHON_COUNTER, write_counter


def counter(limit):
    system = System("plant")
    system.add_block("count", "E_CTU", PV=limit)
    system.add_group("logic", blocks=["count"], on=["plc_a", "plc_b"])
    return make_bundle(system, {})


A, B, C = map(counter, (1, 2, 3))
AFTER_A = {"history": (A.fingerprint,), "ticket": b"ticket"}


def restart(folder, current, staged):
    (folder / CURRENT).write_bytes(current.pack())
    (folder / f"{STAGED}plc_a").write_bytes(staged)
    staging = Staging(folder, "plc_a")
    node = Node(staging.load(), "plc_a", Mock(live=False))
    staging.connect(Mock())
    staging.attach(node)
    return staging, node


def test_a_device_that_restarts_is_ready_to_follow_the_update_that_it_had_prepared(tmp_path):
    _, node = restart(tmp_path, A, replace(B, **AFTER_A).pack())
    assert node.updater.staged.transition.new.fingerprint == B.fingerprint


@pytest.mark.parametrize(
    ("current", "staged"),
    [
        (A, b"damaged"),
        (A, replace(B, fingerprint=b"does not", **AFTER_A).pack()),
        (C, replace(B, **AFTER_A).pack()),
    ],
    ids=["damaged", "does not compile", "prepared for an earlier version"],
)
def test_a_prepared_update_that_is_of_no_use_does_not_keep_a_device_from_starting(tmp_path, current, staged):
    _, node = restart(tmp_path, current, staged)
    assert node.updater.staged is None and not (tmp_path / f"{STAGED}plc_a").exists()


def test_an_update_that_came_to_nothing_does_not_keep_a_device_from_following_a_later_one(tmp_path):
    staging, node = restart(tmp_path, A, replace(B, **AFTER_A).pack())
    (tmp_path / CURRENT).write_bytes(C.pack())
    node.mismatched["plc_b"] = C.fingerprint
    staging.poll(1)
    assert staging.must_reload


@pytest.fixture
def hanging(tmp_path, monkeypatch):
    """Gives a device on which an update hung in this code, until its command gave up."""

    def start(code):
        folder = write_counter(tmp_path / "new", type="Counter")
        (folder / "counter.py").write_text(
            f"import os, time\nif 'HANG' in os.environ:\n{code}{PYTHON_COUNTER}"
        )
        bundle = replace(make_bundle(load_system(folder), {}), ticket=b"hangs")
        monkeypatch.setenv("HANG", "")
        staging, node = restart(tmp_path, A, b"")
        staging.prepare(0, bundle.pack())
        wait_until(lambda: staging.importing.endswith("counter.py:3"))
        assert not (tmp_path / f"{STAGED}plc_a").exists()
        staging.release(b"hangs")
        assert gc.isenabled()
        return staging, node

    yield start
    gc.unfreeze()


def assert_takes_an_update(staging, node):
    def is_taken():
        staging.poll(0)
        with suppress(ValueError):
            staging.prepare(0, replace(B, **AFTER_A).pack())
        return node.updater.staged

    assert wait_until(is_taken).transition.new.fingerprint == B.fingerprint


def test_an_import_that_never_ends_is_broken_off_with_its_update(hanging):
    path = list(sys.path)
    assert_takes_an_update(*hanging("  while True: time.sleep(0.01)"))
    assert sys.path == path


def test_an_import_that_cannot_be_broken_off_is_named_to_later_updates_until_it_ends(hanging):
    reader, writer = os.pipe()
    staging, node = hanging(f"  os.read({reader}, 1)")
    with pytest.raises(ValueError, match=r"hangs in an import, at .*counter\.py:3; .* restart the device"):
        staging.prepare(0, replace(B, **AFTER_A).pack())
    os.close(writer)
    assert_takes_an_update(staging, node)
    os.close(reader)
