"""Copies a file for pypowsybl, once it is known to be within the size limit and to name no other file.

The copy has a name that says its format, in a folder of its own, as pypowsybl also reads a file's neighbours.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from acgrid.errors import InputError
from acgrid.formats.mfile import MAX_LINES
from acgrid.text import MAX_BYTES, read_bytes

MAX_MEMBERS = 1000
MAX_DEPTH = 100  # of XML elements; a network has fewer than 10

_UCTE = (".uct", ".ucte")
_XML = (".xml", ".xiidm", ".iidm")
_FORMAT_OF_ROOT = {"network": "XIIDM", "RDF": "CGMES"}
# In any other, Java might see markup where this check sees none.
_ENCODINGS = re.compile(r"utf-?8|utf-16(le|be)?|(us-)?ascii|iso-8859-\d+|windows-125\d", re.IGNORECASE)
_DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)

Member = tuple[str, bytes]  # its name in an archive, or "" for the file itself; and its content


def vetted_copy(file: str, folder: Path) -> Path:
    data, suffix = read_bytes(file), Path(file).suffix.lower()
    members = _Archive(file).members(data) if suffix == ".zip" else [("", data)]
    formats = [_format(file, name, content) for name, content in members]
    if set(formats) == {"CGMES"}:
        with zipfile.ZipFile(copy := folder / "case.zip", "w") as archive:
            for k, (name, content) in enumerate(members):
                plain_name = re.sub(r"[^\w-]", "_", PurePosixPath(name).stem, flags=re.ASCII)[:100]
                archive.writestr(f"{k}_{plain_name}.xml", content)
        return copy
    if len(members) != 1:
        raise InputError(file, "", "the archive must hold the .xml files of CGMES, or one XIIDM or UCTE file")
    copy = folder / ("case.uct" if formats == ["UCTE"] else "case.xiidm")
    copy.write_bytes(members[0][1])
    return copy


class _Archive:
    """Unpacks the files that may hold a network. CGMES often has each of them in an archive of its own."""

    def __init__(self, file: str) -> None:
        self._file, self._bytes_left, self._members_left = file, MAX_BYTES, MAX_MEMBERS

    def members(self, data: bytes) -> list[Member]:
        try:
            return list(self._unpack(data, is_inner=False))
        except InputError:
            raise
        except _DAMAGED_ZIP:
            raise InputError(self._file, "", "not a zip archive, or a damaged or encrypted one") from None

    def _unpack(self, data: bytes, is_inner: bool) -> Iterator[Member]:
        archive = zipfile.ZipFile(io.BytesIO(data))
        self._members_left -= len(archive.infolist())
        if self._members_left < 0:
            raise InputError(self._file, "", f"it holds more files than the limit of {MAX_MEMBERS:,}")
        for member in archive.infolist():
            path = PurePosixPath(member.filename.lower())
            if path.name.startswith("."):  # such as the ._ files that macOS adds
                continue
            if path.suffix == ".zip" and is_inner:
                raise InputError(self._file, member.filename[:100], "archives may be only two deep")
            if path.suffix == ".zip":
                yield from self._unpack(self._read(archive, member), is_inner=True)
            elif path.suffix in (*_XML, *_UCTE):
                yield member.filename, self._read(archive, member)

    def _read(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
        """Asks for no more than the stated size, so a false one is damage and not a way past the limit."""
        self._bytes_left -= member.file_size
        if self._bytes_left < 0:
            raise InputError(
                self._file, "", f"it unpacks to more than the limit of {MAX_BYTES / 2**20:g} MiB"
            )
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack unbounded
            raise InputError(self._file, member.filename[:100], "pack it with the usual method, deflate")
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)


def _format(file: str, name: str, content: bytes) -> str:
    place = name[:100]
    if PurePosixPath(name or file).suffix.lower() in _UCTE:
        if content.count(b"\n") > MAX_LINES:
            raise InputError(file, place, f"the file is longer than the limit of {MAX_LINES:,} lines")
        return "UCTE"
    root = _root_element(file, place, content).rpartition(":")[2]
    if root not in _FORMAT_OF_ROOT:
        raise InputError(file, place, f"neither CGMES nor XIIDM: its first element is <{root[:60]}>")
    return _FORMAT_OF_ROOT[root]


def _root_element(file: str, place: str, content: bytes) -> str:
    """Refuses XML that is not well formed, and a DOCTYPE, which is where entities and addresses are named."""
    parser, root, depth = expat.ParserCreate(), "", 0

    def check_encoding(version: str, encoding: str | None, standalone: int) -> None:
        if encoding and not _ENCODINGS.fullmatch(encoding):
            raise InputError(file, place, f"the encoding {encoding[:40]} is not supported; save it as UTF-8")

    def refuse_doctype(*_: object) -> None:
        raise InputError(file, place, "XML with a DOCTYPE is refused, as it can name other files; remove it")

    def open_element(name: str, attributes: object) -> None:
        nonlocal root, depth
        root, depth = root or name, depth + 1
        if depth > MAX_DEPTH:
            raise InputError(file, place, f"its XML elements are nested past the limit of {MAX_DEPTH}")

    def close_element(name: str) -> None:
        nonlocal depth
        depth -= 1

    parser.XmlDeclHandler = check_encoding
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = open_element, close_element
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(file, place, f"not valid XML: {error}") from None
    return root
