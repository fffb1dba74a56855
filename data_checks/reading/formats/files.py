"""Opening a file, gzipped or not, so that each failure names it."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from cppcoad.errors import InputError
from data_checks.reading import limits

SUPPORTED = "CSV, TSV, Parquet, JSON Lines or xlsx"


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is cut off or damaged ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    """The text, with every kind of line ending as a line feed."""
    with open_bytes(path) as file, io.TextIOWrapper(file, encoding) as text:
        try:
            yield text
        except UnicodeError as error:
            raise InputError(
                f"{path} is not valid {encoding} text, or is cut off. "
                "Save it as UTF-8, or set `data.encoding` to the right encoding."
            ) from error


def read_line(text: TextIO, path: Path) -> str:
    line = text.readline(limits.MAX_LINE_CHARACTERS)
    if len(line) == limits.MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path} has a line past the limit of {limits.MAX_LINE_CHARACTERS:,} characters. "
            "Write one row on each line."
        )
    return line


def check_size(path: Path, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {limits.MAX_FILE_BYTES / 1e9:g} GB. Split it into parts."
        )


def check_width(name: object, width: int) -> None:
    if width > limits.MAX_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, past the limit of {limits.MAX_COLUMNS:,}. Keep only those that you need."
        )
