"""The one place that turns a user's file into text, however it was saved."""

import codecs
import re
import stat
from pathlib import Path

from iec61499.errors import ModelError, Place, Problem

FILE_BYTES_MAX = 32 * 1024 * 1024

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']"""
    rb"|(?:#[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([\w.-]+)"
)


def read_text(path: Path | str) -> str:
    """Return the file's text, with no byte-order mark and with LF line ends.

    The encoding is the one that a byte-order mark shows, or that an XML declaration or a leading
    `# coding: NAME` comment names, or else UTF-8. A code page is never guessed.
    """
    place = Place(str(path))
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise ModelError(Problem("this is not a regular file", place))
        if status.st_size > FILE_BYTES_MAX:
            raise ModelError(Problem(f"the file is over the limit of {FILE_BYTES_MAX >> 20} MiB", place))
        data = Path(path).read_bytes()
    except OSError as error:
        raise ModelError(Problem(f"cannot read the file: {error.strerror}", place)) from None
    text = _decode(data, place.path).lstrip("\ufeff")
    return re.sub(r"(?<!\r)\r++\n|\r", "\n", text) if "\r" in text else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format read here begins with an ASCII character, so a zero byte shows unmarked UTF-16.
    if data[1:2] == b"\0":
        return "utf-16-le"
    if data[:1] == b"\0":
        return "utf-16-be"
    declared = _DECLARED.match(data[:1024])
    name = (declared[1] or declared[2]).decode() if declared else "utf-8"
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    return "utf-8" if name.lower().startswith(("utf-16", "utf16")) else name


def _decode(data: bytes, path: str) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        message = (
            f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}; save the file as UTF-8, or "
            "name its code page in the XML declaration or in a first line such as `# coding: cp1252`"
        )
        raise ModelError(Problem(message, Place(path, line))) from None
    except (LookupError, UnicodeError):
        message = f"unknown encoding {encoding}; save the file as UTF-8"
        raise ModelError(Problem(message, Place(path, 1))) from None
