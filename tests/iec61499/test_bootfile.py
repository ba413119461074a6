import pytest

from iec61499.bootfile import load_boot_file
from iec61499.errors import ModelError
from tests.support.model_files import write


def line(resource, action, body=""):
    return f'{resource};<Request ID="1" Action="{action}">{body}</Request>\n'


def create(resource, name, type_="E_CTU"):
    return line(resource, "CREATE", f'<FB Name="{name}" Type="{type_}" />')


def connection(resource, action, source, destination):
    return line(resource, action, f'<Connection Source="{source}" Destination="{destination}" />')


def counter(resource):
    return (
        create("", resource, "EMB_RES")
        + create(resource, "Line.A")
        + connection(resource, "WRITE", "5", "Line.A.PV")
        + connection(resource, "CREATE", "START.COLD", "Line.A.CU")
        + f'{resource};<Request ID="9" Action="START"/>\n'
    )


@pytest.fixture
def load(tmp_path):
    def summary(text, encoding="utf-8"):
        (tmp_path / "f.fboot").write_bytes(text.encode(encoding))
        network = load_boot_file(tmp_path / "f.fboot")
        blocks = {block.name: block.parameters for block in network.blocks}
        return blocks, [(each.source, each.destination) for each in network.connections]

    return summary


CLEAN = ({"START": {}, "Line.A": {"PV": "5"}}, [("START.COLD", "Line.A.CU")])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\n\n  \n", "\n# a comment; of course\n"])
def test_crlf_a_byte_order_mark_or_blank_lines_give_the_clean_result(load, encoding, line_end):
    assert load(counter("R").replace("\n", line_end), encoding) == CLEAN


def test_a_request_may_span_lines_and_the_last_line_need_not_end(load):
    assert load(counter("R").replace("><", ">\n  <").replace('" Type', '"\n Type').rstrip()) == CLEAN


def test_namesakes_in_two_resources_get_their_resources_names(load):
    blocks, connections = load(counter("R") + counter("S"))
    assert list(blocks) == ["START", "R.Line.A", "S.Line.A"]
    assert connections == [("START.COLD", "R.Line.A.CU"), ("START.COLD", "S.Line.A.CU")]


def test_later_commands_change_what_earlier_ones_made(load):
    text = counter("R") + create("R", "B") + connection("R", "CREATE", "Line.A.CUO", "B.CU")
    text += line("R", "DELETE", '<FB Name="B" Type=""/>') + connection("R", "WRITE", "6", "line.a.pv")
    assert load(text + line("R", "QUERY", '<FB Name="*" Type="*"/>')) == (
        {"START": {}, "Line.A": {"pv": "6"}},
        CLEAN[1],
    )


def test_a_resource_that_is_never_started_gets_no_cold_start(load):
    assert load(counter("R").rsplit("R;", 1)[0]) == ({"Line.A": {"PV": "5"}}, [])


def test_every_bad_line_is_reported_in_one_pass(tmp_path):
    text = counter("R") + "R<Request/>\n" + create("R", "line.a") + connection("R", "WRITE", "1", "Line.B.PV")
    text += (
        create("Q", "A")
        + create("Q", "B")
        + 'R;<Request ID="1" Action="CREATE"><FB Name="C"\n'
        + line("R", "JUMP")
    )
    with pytest.raises(ModelError) as raised:
        load_boot_file(write(tmp_path / "f.fboot", text))
    expected = {
        6: "with a semicolon",
        7: "already has a block line.a",
        8: "has no block Line.B; did you mean Line.A?",
        9: "unknown resource Q",
        11: "not closed",
        12: "JUMP cannot stand here",
    }
    assert [problem.place.line for problem in raised.value.problems] == list(expected)
    for problem in raised.value.problems:
        assert expected[problem.place.line] in problem.message


def test_another_kind_of_file_does_not_give_an_error_for_every_line(load):
    with pytest.raises(ModelError, match="fboot:1001: too many lines") as raised:
        load("text\n" * 5000)
    assert len(raised.value.problems) == 1001
