"""Bytes that are fetched a slice at a time, as a file that Parquet can be read from."""

import io
from collections.abc import Callable


class SlicedFile(io.RawIOBase):
    def __init__(self, fetch: Callable[[slice], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        content = self._fetch(slice(self._position, self._size if size < 0 else self._position + size))
        self._position += len(content)
        return content
