import pytest

from iec61499.errors import ModelError
from reconfiguration.update import TransferDecl
from tests.support.updates import update

FUNCTION = 'transfer = { from = "a", function = "%s" }'


def test_every_key_is_read():
    read = update("""
        time_limit = "1m30s"
        guards = "NOT crane.Busy"
        rename = { Line.a = "Cell.a" }
        drop = ["b", "c.Total"]
        start = ["d.START"]
        [[transfer]]
        from = "mixer"
        states = { Filling = "Dosing" }
        variables = { Gain = 1.5, mixer.Total = "Count * 10" }
    """)
    assert (read.time_limit_ns, read.guards) == (90 * 10**9, ("NOT crane.Busy",))
    assert (read.renames, read.drops, read.starts) == ({"Line.a": "Cell.a"}, ("b", "c.Total"), ("d.START",))
    variables = {"Gain": "1.5", "mixer.Total": "Count * 10"}
    assert read.transfers == (
        TransferDecl(("mixer",), ("mixer",), {"Filling": "Dosing"}, variables, place=read.place),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_function_is_loaded_with_the_files_it_imports(tmp_path, encoding):
    (tmp_path / "units.py").write_text("KG = 25\n")
    (tmp_path / "t.py").write_text(
        "import units\r\ndef f(old, new):\r\n    new['kg'] = units.KG\r\n", encoding
    )
    read = update(FUNCTION % "t.py:f", tmp_path)
    new = {}
    read.transfers[0].function({}, new)
    assert new == {"kg": 25}
    assert {path.name for path in read.files} == {"t.py", "units.py"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('guard = "a.Q"', "update: unknown key guard; did you mean guards"),
        ("guards = [true]", "update.guards: must be a text"),
        ("time_limit = 5", 'is not a duration; write one such as "30s"'),
        ('time_limit = "0s"', "above zero"),
        ('time_limit = "2d"', "at most 24h"),
        ('rename = ["a", "b"]', "update.rename: must be a table"),
        ("rename = { a = 1 }", "a must be given its new name"),
        ('transfer = "a"', r"update.transfer\[1\]: must be a table"),
        ('transfer = { to = "a" }', "name the old block"),
        ('transfer = { from = "a", to = [] }', "list the block in update.drop"),
        ('transfer = { from = "a", variables = { X = [1] } }', "X must be given a number"),
        (FUNCTION % "convert", "name a file and a function"),
        (FUNCTION % "missing.py:f", "there is no file"),
        (FUNCTION % "t.py:convrt", "did you mean convert"),
        (FUNCTION % "t.py:convert", "must take two arguments"),
        (FUNCTION % "broken.py:f", "broken.py:2: invalid Python"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, table, message):
    (tmp_path / "t.py").write_text("def convert(old): pass\n")
    (tmp_path / "broken.py").write_text("x = 1\ndef f(\n")
    with pytest.raises(ModelError, match=message):
        update(table, tmp_path)


def test_all_problems_are_reported_at_once():
    with pytest.raises(ModelError) as caught:
        update("drop = 1\nstart = 2")
    assert [problem.place.path for problem in caught.value.problems] == ["new.toml", "new.toml"]
