import json

from tercet.logs import FORMAT_VARIABLE, log

TEXT = 'a "b"\n12:00:00.000 \x1b[2J'


def test_an_entry_is_one_line_whatever_its_text(capsys, monkeypatch):
    log(1_500_000_000, TEXT, device="plc_a")
    assert capsys.readouterr().err.endswith('.500 a "b"\\n12:00:00.000 \\x1b[2J\n')
    monkeypatch.setenv(FORMAT_VARIABLE, "json")
    log(1_500_000_000, TEXT, device="plc_a")
    (line,) = capsys.readouterr().err.splitlines()
    entry = json.loads(line)
    assert (entry["time"], entry["device"], entry["message"]) == ("1970-01-01T00:00:01.500Z", "plc_a", TEXT)
