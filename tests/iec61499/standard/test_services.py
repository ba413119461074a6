import pytest

from iec61499.bootfile import load_boot_file
from iec61499.elaborate import elaborate
from iec61499.engine import Engine
from iec61499.host import Host
from iec61499.library import Library
from iec61499.model import BlockDecl, NetworkDecl
from iec61499.standard.services import END_SERVICE
from tercet.testing import Bench


@pytest.mark.parametrize(
    ("value", "text"), [("UINT#4", "4"), ("'a'", "'a'"), ("REAL#2.0", "2.0"), ("TRUE", "TRUE")]
)
def test_the_console_prints_label_and_value_when_enabled(value, text):
    console = Bench("OUT_ANY_CONSOLE", LABEL="'x + 3'", IN=value)
    assert console.fire("REQ", QI=False) + console.fire("REQ", QI=True) == [
        ("CNF", {"QO": False}),
        ("CNF", {"QO": True}),
    ]
    assert console.printed == [f"x + 3 = {text}"]


def test_a_block_knows_its_path():
    bench = Bench.network({"Line.Cell.a": "GetInstancePath", "Line.Cell.b": "GetInstancePathAndName"})
    assert bench.fire("Line.Cell.a.REQ")[0].data == {"Path": "Line/Cell/a"}
    assert bench.fire("Line.Cell.b.REQ")[0].data == {"Path": "Line/Cell", "Name": "b"}


class Writer:
    def __init__(self, path, first="INT#1", second="'a'", live=True):
        parameters = {"FILE_NAME": f"'{path}'", "SD_1": first, "SD_2": second}
        host = Host()
        host.live = live
        self.engine = Engine(
            elaborate(NetworkDecl((BlockDecl("w", "CSV_WRITER_2", parameters),)), Library()), host
        )

    def __call__(self, event, enabled=True):
        self.engine.fire("w", event, 0, {"QI": enabled})
        return self.engine.read_pin("w", "QO"), self.engine.read_pin("w", "STATUS")


def test_the_csv_writer_flushes_each_line_and_says_why_it_cannot(tmp_path):
    writer = Writer(path := tmp_path / "log.csv")
    assert writer.engine.instance("w").type.outside_input
    assert writer("REQ") == (False, "File not opened")
    assert writer("INIT") == (True, "OK")
    assert writer("INIT") == (False, "File already opened")
    assert writer("REQ") == (True, "OK")
    assert writer("REQ", False) == (False, "OK")
    assert path.read_text() == "1; 'a'; \n"
    assert writer("INIT", False) == (False, "OK")
    assert writer("REQ") == (False, "File not opened")
    assert Writer(tmp_path / "absent" / "log.csv")("INIT") == (False, "No such file or directory")


def test_a_restored_csv_writer_appends_and_arrays_are_columns(tmp_path):
    old, new = (Writer(tmp_path / "log.csv", "[1, 2]", "[3, 4]") for _ in range(2))
    old.engine.start()
    old("INIT")
    old("REQ")
    new.engine.restore(old.engine.snapshot())
    old.engine.close()
    new.engine.resume(0)
    new("REQ")
    new.engine.close()
    assert (tmp_path / "log.csv").read_text() == "1; 3; \n2; 4; \n" * 2


def test_the_csv_writer_touches_no_file_on_virtual_time(tmp_path):
    writer = Writer(tmp_path / "log.csv", live=False)
    assert writer("INIT") == writer("REQ") == (True, "OK")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [("hard_pass", ["passed"]), ("soft_pass", ["passed"]), ("fail", ["failed", "passed", "failed"])],
)
def test_fortes_system_tests_give_their_verdicts_and_end_the_device(shared, name, verdicts):
    library, host, lines = Library(), Host(), []
    host.print = lines.append
    host.services[END_SERVICE] = lambda: lines.append("end")
    declared = load_boot_file(shared / "4diac" / "boot-files" / f"{name}_example.fboot")
    Engine(elaborate(declared, library), host).start()
    assert [line.split()[-1] for line in lines] == [*verdicts, "end"]
