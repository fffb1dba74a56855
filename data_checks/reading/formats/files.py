"""Opening a file, packed or not, so that each failure names it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, TextIO

import pyarrow as pa

from cppcoad.errors import InputError
from data_checks import limits
from data_checks.file_names import shown
from data_checks.limits import check_size

SUPPORTED = "CSV, TSV, Parquet, JSON Lines or xlsx"
_PACKERS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ", lzma.LZMAFile),
    "zstd": (rb"\x28\xb5\x2f\xfd|P\*M\x18", lambda file: pa.CompressedInputStream(file, "zstd")),
}
_PACKED_ENDING = re.compile(r"\.(gz|bz2|xz|zstd?)$")
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_BUFFER_BYTES = 2**16


class EmptyFileError(InputError):
    """Not even a header is there. Among the parts of a table, that is no fault."""


@dataclass(frozen=True)
class File:
    """A file on disk, or a member of the zip archive at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return shown(self.path) + (f"/{self.member}" if self.member else "")

    @property
    def ending(self) -> str:
        """In lower case, and without that of a packer."""
        return PurePath(_PACKED_ENDING.sub("", (self.member or self.path.name).lower())).suffix


class _Unpacked(io.RawIOBase):
    """Counts as it goes, since a small file may unpack without end."""

    def __init__(self, stream: Any, file: File, packer: str) -> None:
        self._stream, self._file, self._packer, self._size = stream, file, packer, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with blamed_on_damage(self._file, f"{self._packer} file"):
            piece = self._stream.read(len(buffer))
        self._size += len(piece)
        check_size(self._file, self._size)
        buffer[: len(piece)] = piece
        return len(piece)


@contextmanager
def blamed_on_damage(file: File, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError as error:  # What zipfile raises for a password, or for a method that it lacks.
        cause = "it has a password" if "password" in str(error) else error
        raise InputError(f"{file} cannot be unpacked: {cause}. Unpack it yourself.") from error
    except _DAMAGE as error:
        raise InputError(f"{file}: the {what} is cut off or damaged ({error}). Copy it again.") from error


@contextmanager
def open_bytes(file: File) -> Iterator[Any]:
    """The unpacked bytes. Only those of a plain file are `seekable()`."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(file.path.open("rb"))
            if file.member is not None:
                with blamed_on_damage(file, "zip file"):
                    member = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(file.member))
                stream = io.BufferedReader(_Unpacked(member, file, "zip"), _BUFFER_BYTES)
            for packer, (mark, unpack) in _PACKERS.items():
                if re.match(mark, stream.peek(10)):
                    unpacked = _Unpacked(stack.enter_context(unpack(stream)), file, packer)
                    stream = io.BufferedReader(unpacked, _BUFFER_BYTES)
                    break
            yield stream
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check its permissions.") from error


def seekable(file: File) -> Path | pa.Buffer:
    """For the formats that are read from their end: the file itself, or else its unpacked bytes."""
    with open_bytes(file) as stream:
        return file.path if stream.seekable() else arrow_copy(stream.read())


def arrow_copy(block: bytes) -> pa.Buffer:
    """Arrow's threads may let go of their input late. If Python owns it and is exiting by then, the process aborts."""
    copy = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(copy).write(block)
    return copy


@contextmanager
def open_text(file: File, encoding: str) -> Iterator[TextIO]:
    """The text, with every kind of line ending as a line feed."""
    with open_bytes(file) as stream, io.TextIOWrapper(stream, encoding) as text:
        try:
            yield text
        except UnicodeError as error:
            raise InputError(
                f"{file} is not valid {encoding} text, or is cut off. "
                "Save it as UTF-8, or set `data.encoding` to the right encoding."
            ) from error


def read_line(text: TextIO, file: File) -> str:
    line = text.readline(limits.MAX_LINE_CHARACTERS)
    if len(line) == limits.MAX_LINE_CHARACTERS:
        raise InputError(
            f"{file} has a line past the limit of {limits.MAX_LINE_CHARACTERS:,} characters. "
            "Write one row on each line."
        )
    return line
