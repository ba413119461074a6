"""`tercet check` over Eclipse 4diac's own projects and boot files: all pass, but for those listed."""

import json
from pathlib import Path

import pytest

from tercet.catalog import make_library
from tests.support.model_files import tercet

GENERATOR = "SystemTests/testfbforcodegenerator"

# file: what its errors say
PROJECTS = {
    # Its parameters are %placeholders%, and the file that defines them is not among the test files.
    "SystemTests/SystemTests.sys": "has no value; define it in the project's virtualDNS.dns",
    # Its algorithms are in Java, and its pins have that runtime's types.
    "SystemTests/events/E_LDU.fbt": "unknown data type VSTYLE",
    # A guard names an adapter that the block does not have.
    f"{GENERATOR}/Adapters/ExistingAdapter2.fbt": "unknown variable TestAdapter",
    f"{GENERATOR}/BasicFBs/DataTypesBitStrings.fbt": "2147483648 is outside the range of USINT",
    f"{GENERATOR}/BasicFBs/DataTypesTime.fbt": "06:06:66 is no time of day",
    # Its input DT lacks the array size of the pin that it feeds.
    "skills/events/E_N_TABLE.fbt": "TIME does not convert to ARRAY[0..3] OF TIME",
}
BOOT_FILES = {
    "missing_semicolon.fboot": "with a semicolon after the name of the resource",
    # Its last line creates a block of an unknown type, under a name that is taken.
    "unknown_FB.fboot": "already has a block BOOL2BOOL",
}
# These are right, but use communication blocks for which they bring no type file.
NEED_BLOCKS = {
    "projects": {"Xquery/Xquery.sys": "CLIENT_1"},
    "boot-files": {"simple_client.fboot": "PUBLISH_1", "simple_server.fboot": "PUBLISH_1"},
}


@pytest.mark.parametrize(
    ("folder", "count", "wrong"),
    [("projects", 958, PROJECTS), ("boot-files", 7, BOOT_FILES), ("reference-examples", 29, {})],
)
def test_only_the_listed_files_fail_and_each_for_its_reason(shared, folder, count, wrong):
    root = shared / "4diac" / folder
    needs = NEED_BLOCKS.get(folder, {})
    expected = wrong | {
        file: f"unknown block type {name}" for file, name in needs.items() if not make_library().block(name)
    }
    files = json.loads(tercet("check", root, "--json").out)["files"]
    failed = {str(Path(file["path"]).relative_to(root)): file["errors"] for file in files if not file["ok"]}
    assert len(files) == count
    assert failed.keys() == expected.keys()
    for file, reason in expected.items():
        assert any(reason in error["message"] for error in failed[file]), file
