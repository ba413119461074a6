import pytest

from iec61499.elaborate import block_type
from iec61499.library import Library

BLOCK = """
{imports}
from iec61499.block import Block, input_event

class {name}(Block):
    @input_event()
    def REQ(self):
        pass
"""
FILES = {
    "gains.py": "import limits\nK = 1\n",
    "limits.py": "HIGH = 1\n",
    "plant/__init__.py": "",
    "plant/valve.py": "from . import sizes\n",
    "plant/sizes.py": "WIDE = 1\n",
    "other.py": BLOCK.format(imports="import gains", name="Other"),
}


def fingerprint(folder, imports, changes=(), first=()):
    for name, text in {
        **FILES,
        "main.py": BLOCK.format(imports=imports, name="Main"),
        **dict(changes),
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    library = Library([folder])
    return [block_type(name, library) for name in (*first, "Main")][-1].fingerprint


@pytest.mark.parametrize(
    ("imports", "helper", "counts"),
    [
        ("import gains", "gains.py", True),
        ("from gains import K", "limits.py", True),
        ("from plant import valve", "plant/sizes.py", True),
        ("import plant.valve", "plant/__init__.py", True),
        ("import importlib; importlib.import_module('limits')", "limits.py", True),
        ("import limits", "gains.py", False),
        ("import math", "limits.py", False),
    ],
)
def test_a_block_changes_with_the_helpers_that_it_imports(tmp_path, imports, helper, counts):
    before = fingerprint(tmp_path / "old", imports)
    after = fingerprint(tmp_path / "new", imports, {helper: FILES[helper] + "MORE = 2\n"})
    assert (before != after) is counts


def test_neither_the_order_of_loading_nor_line_ends_change_a_fingerprint(tmp_path):
    saved_on_windows = {"gains.py": "\ufeff" + FILES["gains.py"].replace("\n", "\r\n")}
    other_first = fingerprint(tmp_path / "b", "import gains", saved_on_windows, first=["Other"])
    assert fingerprint(tmp_path / "a", "import gains") == other_first
