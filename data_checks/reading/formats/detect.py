"""Telling a file's format from its content rather than its name."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from cppcoad.errors import InputError, suggest
from cppcoad.names import fold
from data_checks.reading.formats.delimited import DelimitedFile
from data_checks.reading.formats.encoding import find_encoding
from data_checks.reading.formats.files import SUPPORTED, check_size, check_width, open_bytes, open_text
from data_checks.reading.formats.json_lines import JsonLinesFile
from data_checks.reading.formats.parquet import ParquetFile
from data_checks.reading.formats.source import Source
from data_checks.reading.formats.workbook import Workbook
from data_checks.reading.options import ReadOptions

FilePath = str | PathLike[str]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF-": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "a Feather file",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
}
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[])')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def open_source(file: FilePath, options: ReadOptions, wanted: Iterable[str] = ()) -> Source:
    """`wanted` names the columns that are expected, which helps to find the sheet and the header."""
    path = Path(file)
    _require_file(path)
    source = _open_by_content(path, options, {fold(name) for name in wanted})
    check_width(path, len(source.names))
    return source


def _require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.exists():
            beside = [other.name for other in path.parent.glob("*")]
            raise InputError(f"{path} does not exist. Check the path.{suggest(path.name, beside)}")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save the rows to a file, and name that.")
        check_size(path, path.stat().st_size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def _open_by_content(path: Path, options: ReadOptions, wanted: set[str]) -> Source:
    with open_bytes(path) as file:
        head = file.read(16)
    if head.startswith(b"PAR1\x15") or (head.startswith(b"PAR1") and path.suffix.lower() != ".csv"):
        return ParquetFile(path)
    if head.startswith(b"PK\x03\x04"):
        return Workbook(path, options, wanted)
    for mark, what in _UNSUPPORTED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}. Save it as {SUPPORTED}.")

    encoding, guesses = find_encoding(path, options.encoding, wanted)
    with open_text(path, encoding) as text:
        start = text.read(4096).lstrip("\ufeff")
    if _MARKUP.match(start):
        raise InputError(f"{path} is HTML or XML, not a table. Save it as {SUPPORTED}.")
    is_json = _JSON.match(start) or (start.strip() and path.suffix.lower() in (".jsonl", ".ndjson"))
    source = JsonLinesFile(path, encoding) if is_json else DelimitedFile(path, encoding, options, wanted)
    source.guesses = guesses
    return source
