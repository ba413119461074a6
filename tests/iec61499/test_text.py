import os

import pytest

from iec61499 import text
from iec61499.errors import ModelError
from iec61499.text import read_text

CLEAN = "name = 'Rührwerk'\nsize = 3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f") == CLEAN


@pytest.mark.parametrize(
    ("declaration", "encoding"),
    [
        ('<?xml version="1.0" encoding="windows-1252"?>', "cp1252"),
        ("<?xml version='1.0' encoding='IBM850'?>", "cp850"),
        ('<?xml version="1.0" encoding="UTF-16"?>', "utf-8"),
        ('<?xml version="1.0" encoding="UTF-8"?>', "utf-16"),
        ("# coding: latin-1", "latin-1"),
    ],
)
def test_a_declared_code_page_is_used_unless_the_bytes_show_another(tmp_path, declaration, encoding):
    (tmp_path / "f").write_bytes(f"{declaration}\n{CLEAN}".encode(encoding))
    assert read_text(tmp_path / "f") == f"{declaration}\n{CLEAN}"


def test_an_undeclared_code_page_is_not_guessed(tmp_path):
    (tmp_path / "f").write_bytes(f"\n\n{CLEAN}".encode("cp1252"))
    with pytest.raises(ModelError, match=r"f:3: byte 0xFC is not valid UTF-8; save the file as UTF-8"):
        read_text(tmp_path / "f")


@pytest.mark.parametrize("name", ["klingon", "zlib", "rot13"])
def test_an_unknown_encoding_is_named(tmp_path, name):
    (tmp_path / "f").write_text(f'<?xml version="1.0" encoding="{name}"?>')
    with pytest.raises(ModelError, match=f"unknown encoding {name}"):
        read_text(tmp_path / "f")


def test_a_file_over_the_limit_is_refused(tmp_path):
    (tmp_path / "f").touch()
    os.truncate(tmp_path / "f", text.FILE_BYTES_MAX + 1)
    with pytest.raises(ModelError, match="over the limit of 32 MiB"):
        read_text(tmp_path / "f")


def test_what_is_not_a_file_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ModelError, match="not a regular file"):
        read_text(tmp_path / "pipe")
    with pytest.raises(ModelError, match="No such file"):
        read_text(tmp_path / "missing")
