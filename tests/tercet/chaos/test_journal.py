from tercet.chaos.journal import Reader, Writer
from tercet.simulation.records import Input, Ran, Reported, Stands

RECORDS = [
    Ran(
        5, "plc_a", "logic", Input(4, "input", 1, 7, b"\x01"), 0, b"era", 3, 9, (("output", b"x" * 100_000),)
    ),
    Reported(6, "plc_a", "", "lost", "Öl"),
    Stands(7, "plc_a", "logic", b"v", "active", 6, ("closed:input",)),
]


def written(path):
    writer = Writer(path)
    for record in RECORDS:
        writer.record(record)
    writer.close()
    return path.read_bytes()


def test_records_come_back_as_they_were_written(tmp_path):
    reader = Reader(tmp_path / "history")
    assert reader.records() == []
    written(tmp_path / "history")
    records = reader.records()
    assert records == RECORDS
    assert [type(record) for record in (*records, records[0].input)] == [Ran, Reported, Stands, Input]
    assert reader.records() == []
    reader.close()


def test_a_record_that_is_cut_short_is_held_back_until_it_is_whole(tmp_path):
    whole = written(tmp_path / "whole")
    (tmp_path / "torn").write_bytes(whole[:-3])
    reader = Reader(tmp_path / "torn")
    assert reader.records() == RECORDS[:-1]
    with (tmp_path / "torn").open("ab") as file:
        file.write(whole[-3:])
    assert reader.records() == RECORDS[-1:]
    reader.close()
