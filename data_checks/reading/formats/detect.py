"""Telling a file's format from its content rather than its name."""

import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path, PurePath, PurePosixPath

from cppcoad.errors import InputError, suggest
from cppcoad.names import fold
from data_checks.file_names import files_with_rows, parts_of, shown
from data_checks.limits import check_size, check_width
from data_checks.reading.formats.delimited import DelimitedFile
from data_checks.reading.formats.encoding import find_encoding
from data_checks.reading.formats.files import SUPPORTED, EmptyFileError, File, blamed_on_damage, open_bytes, open_text
from data_checks.reading.formats.json_lines import JsonLinesFile
from data_checks.reading.formats.parquet import ParquetFile
from data_checks.reading.formats.parts import Part, PartedTable
from data_checks.reading.formats.source import Source
from data_checks.reading.formats.workbook import Workbook
from data_checks.reading.options import ReadOptions

FilePath = str | PathLike[str]

_ZIP = re.compile(rb"PK(\x03\x04|\x05\x06)")
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    rb"%PDF-": "a PDF document",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1": "a Feather file",
    rb"Obj\x01": "an Avro file",
    rb"(?s).{257}ustar[ \0]": "a tar archive",
}
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[])')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def open_source(file: FilePath, options: ReadOptions, wanted: Iterable[str] = ()) -> Source:
    """`wanted` names the columns that are expected, which helps to find the sheet and the header."""
    path, folded = Path(file), {fold(name) for name in wanted}
    if (parts := _parts(path)) is None:
        source = _open_by_content(File(path), options, folded)
    else:
        source = _open_parts(path, parts, options, folded)
    check_width(source.name, len(source.names))
    return source


def _parts(path: Path) -> dict[PurePath, File] | None:
    """The files of a folder or an archive, by their names in it."""
    try:
        if path.is_dir():
            return {part.relative_to(path): File(part) for part in parts_of(path)}
        if not path.exists():
            beside = [other.name for other in path.parent.glob("*")]
            raise InputError(f"{path} does not exist. Check the path.{suggest(path.name, beside)}")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save the rows to a file, and name that.")
        check_size(shown(path), path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from error
    if not _ZIP.match(head):
        return None
    is_office = b"[Content_Types].xml" in head or b"docProps/" in head
    with blamed_on_damage(File(path), "workbook" if is_office else "zip file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        return None
    check_size(shown(path), sum(member.file_size for member in members))
    names = {PurePosixPath(each.filename): each.filename for each in members if each.filename.rpartition("/")[2]}
    return {name: File(path, names[name]) for name in files_with_rows(shown(path), names)}


def _open_parts(path: Path, files: dict[PurePath, File], options: ReadOptions, wanted: set[str]) -> Source:
    parts = []
    for name, file in files.items():
        with suppress(EmptyFileError):
            parts.append(Part.of(name, _open_by_content(file, options, wanted)))
    if not parts:
        raise InputError(f"{shown(path)} holds no file with rows. Name a file, or a folder or archive of files.")
    table = PartedTable(shown(path), parts)
    if len(parts) > 1 and not path.is_dir():
        table.note(f"The {len(parts):,} files in {table.name} are read as one table. To read one alone, unpack it.")
    return table


def _open_by_content(file: File, options: ReadOptions, wanted: set[str]) -> Source:
    with open_bytes(file) as stream:
        head = stream.read(512)
    if head.startswith(b"PAR1\x15") or (head.startswith(b"PAR1") and file.ending != ".csv"):
        return ParquetFile(file)
    if _ZIP.match(head):
        return Workbook(file, options, wanted)
    for mark, what in _UNSUPPORTED.items():
        if re.match(mark, head):
            raise InputError(f"{file} is {what}. Save its rows as {SUPPORTED}.")

    encoding, guess = find_encoding(file, options.encoding, wanted)
    with open_text(file, encoding) as text:
        start = text.read(4096).lstrip("\ufeff")
    if _MARKUP.match(start):
        raise InputError(f"{file} is HTML or XML, not a table. Save it as {SUPPORTED}.")
    is_json = _JSON.match(start) or (start.strip() and file.ending in (".jsonl", ".ndjson"))
    source = JsonLinesFile(file, encoding) if is_json else DelimitedFile(file, encoding, options, wanted)
    source.note(*guess)
    return source
