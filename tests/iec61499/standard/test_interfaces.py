import json
import re
import subprocess
import sys

import pytest

from iec61499.compiler.python import read_class
from iec61499.datatypes import BUILTIN_TYPES
from iec61499.definitions import Configured
from iec61499.elaborate import block_type, check_type
from iec61499.errors import ModelError
from iec61499.library import Library
from iec61499.model import AdapterDecl, InterfaceDecl
from iec61499.network import Interface
from iec61499.standard import find_standard, standard_names
from tercet.testing import Bench

LIBRARIES = {"events", "iec61131-3", "convert", "utils", "math", "signalprocessing", "rtevents"}
NEED_A_STRUCT = {"STRUCT_MUX", "STRUCT_DEMUX"}
LIBRARY = Library()


def interface_of(name):
    found = find_standard(name)
    assert found is not None, f"{name} is missing"
    if isinstance(found, Configured):
        found = found.build({}, LIBRARY)
    interface = getattr(found, "interface", None)
    if isinstance(interface, Interface | InterfaceDecl):
        return interface
    return read_class(found).interface if isinstance(found, type) else block_type(name, LIBRARY).interface


def spelled(type):
    text = str(type).partition(" := ")[0]
    text = str(BUILTIN_TYPES.get(text, text))
    return re.sub(r"ARRAY\[0\.\.(\d+)\] OF (\w+)", lambda m: f"{m[2]}[{int(m[1]) + 1}]", text)


def test_every_block_has_the_interface_that_4diac_gives_it(shared):
    lines = (shared / "4diac" / "standard-interfaces.jsonl").read_text().splitlines()
    rows = [row for row in map(json.loads, lines) if row["library"] in LIBRARIES]
    assert len(rows) > 400
    for row in rows:
        name = row["name"]
        if name in NEED_A_STRUCT:
            continue
        # 4diac leaves these inputs out of every WITH list, so that connecting them has no effect.
        if name == "E_TRAIN":
            row["event_inputs"]["START"].append("N")
        if re.fullmatch(r"FB_CTU(_\w+)?", name):
            row["event_inputs"]["REQ"].append("PV")
        interface = interface_of(name)
        assert isinstance(find_standard(name), AdapterDecl) == (row["kind"] == "adapter")
        for side in ("event_inputs", "event_outputs"):
            ours = [(event.name, set(event.with_)) for event in getattr(interface, side)]
            assert ours == [(event, set(with_)) for event, with_ in row.get(side, {}).items()], name
        for side in ("inputs", "outputs"):
            ours = [(pin.name, spelled(pin.type)) for pin in getattr(interface, side)]
            assert ours == [(pin, spelled(text)) for pin, text in row.get(side, {}).items()], name
            for pin, text in row.get(side, {}).items():
                if initial := text.partition(" := ")[2]:
                    assert Bench(name)[pin] == Bench(name, **{pin: initial})[pin], name
        assert {pin.name: pin.type for pin in getattr(interface, "sockets", ())} == row.get("sockets", {})


def test_every_conversion_block_of_4diac_confirms(shared):
    lines = (shared / "4diac" / "standard-interfaces.jsonl").read_text().splitlines()
    names = [row["name"] for row in map(json.loads, lines) if re.fullmatch(r"F_\w+_(TO|AS)_\w+", row["name"])]
    assert len(names) > 250
    for name in names:
        assert Bench(name).fire("REQ") == ["CNF"], name


def test_every_listed_definition_compiles():
    names = set(standard_names()) - NEED_A_STRUCT
    assert len(names) > 150
    for name in sorted(names):
        check_type(find_standard(name), LIBRARY)


def test_names_are_found_in_any_letter_case():
    assert find_standard("e_timeout").name == "E_TimeOut"
    assert find_standard("f_int_to_real").name == "F_INT_TO_REAL"
    assert find_standard("and_12").name == "AND_12"


@pytest.mark.parametrize(
    "name", ["ADD_0", "ADD_1", "ADD_03", "F_SUB_3", "F_INT_TO_NOTHING", "F_", "E_MUX_", ""]
)
def test_near_misses_are_unknown(name):
    assert find_standard(name) is None


@pytest.mark.parametrize("name", ["E_MUX_257", "AND_999999999", "F_MUX_100_100"])
def test_an_oversized_family_is_refused_with_its_limit(name):
    with pytest.raises(ModelError, match="at most 256"):
        Bench(name)


def test_common_blocks_load_neither_the_parser_nor_the_whole_library():
    script = (
        "import sys; from tercet.testing import Bench\n"
        "for name in 'E_RESTART E_CYCLE E_DELAY E_SPLIT F_ADD OUT_ANY_CONSOLE'.split(): Bench(name)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "iec61499.standard.operators" in loaded.stdout.split()
    assert not {"lark", "iec61499.standard.packing"} & set(loaded.stdout.split())
