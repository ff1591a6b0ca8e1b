"""The one place that turns a user's text file into a string."""

import codecs
import re
import stat
from contextlib import suppress
from os import PathLike
from pathlib import Path

from acgrid.errors import InputError
from acgrid.memory import InMemory

MAX_BYTES = 128 * 2**20  # several times the largest public case

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "gzip-compressed; unpack it",
    b"MATLAB 5.0 MAT": "a MAT-file; as a case, its name must end in .mat",
    b"MATLAB 7.3 MAT": "a MAT-file; as a case, its name must end in .mat",
}
STRAY_NULS = 4  # in a row; more are a part of the file that was lost
_DAMAGE = re.compile(rf"\x00{{{STRAY_NULS + 1}}}|[^\s,;\x00]\x00++[^\s,;\x1a]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_STRAY = re.compile(r"[\udc80-\udcff]+")
_PROBE = 4096


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, with no byte-order mark and with ``\\n`` for every kind of line end."""
    data = read_bytes(path)
    for start, what in _CONTAINERS.items():
        if data.startswith(start):
            raise InputError(path, "", f"not a text file: it is {what}")
    text = _decode(path, data)
    if _CONTROL.search(text, 0, _PROBE) or text.count("\x00") > max(STRAY_NULS, text.count("\n")):
        raise InputError(path, "", "not a text file: it holds binary data")
    if "\x00" in text:
        text = _without_nuls(path, text)
    # Files joined end to end carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _without_nuls(path: str | PathLike[str], text: str) -> str:
    """Old programs leave one after a word. Within a word, it may stand for a character that was lost."""
    if damage := _DAMAGE.search(text):
        line = text.count("\n", 0, damage.start()) + 1
        raise InputError(path, f"line {line}", "it holds binary data, NUL bytes; is the file damaged?")
    return text.replace("\x00", "")


def read_bytes(path: str | PathLike[str]) -> bytes:
    too_large = InputError(path, "", f"the file is larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    if isinstance(path, InMemory):
        if len(path.content) > MAX_BYTES:
            raise too_large
        return path.content
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(path, "", "this is a directory, not a file")
        if status.st_size > MAX_BYTES:
            raise too_large
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)  # a pipe states no size
    except FileNotFoundError:
        raise InputError(path, "", "no such file") from None
    except OSError as error:
        raise InputError(path, "", f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise too_large
    return data


def _decode(path: str | PathLike[str], data: bytes) -> str:
    if encoding := _evident_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            cause = f"starts as {encoding.upper()} text but does not go on so; save it as UTF-8"
            raise InputError(path, f"byte {error.start + 1}", cause) from None
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(text) - len(text.encode("utf-8", errors="ignore").decode())
    accents = len(text) - len(text.encode("ascii", errors="ignore"))
    # Accents seldom form valid UTF-8 by chance, so if most do, this is UTF-8 with a few pasted bytes.
    if 2 * strays <= accents:
        return _STRAY.sub(lambda stray: _legacy(stray[0].encode("utf-8", errors="surrogateescape")), text)
    return _legacy(data)


def _legacy(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Tables of numbers are mostly ASCII, so in UTF-16 nearly every other byte is zero.
    even, odd = data[0:_PROBE:2].count(0), data[1:_PROBE:2].count(0)
    if max(even, odd) > max(min(len(data), _PROBE) / 4, 8 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
