"""Sizes past which input is refused."""

from cppcoad.errors import InputError

MAX_FILE_BYTES = 20 * 10**9  # unpacked, for a packed file or a workbook
MAX_COLUMNS = 10_000
MAX_CONTEXTS = 1_000
MAX_CATEGORIES = 1_000  # a text column with more values is not proposed as a feature
MAX_LINE_CHARACTERS = 16 * 2**20
MAX_TITLE_ROWS = 50


def check_size(name: object, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} holds more than the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split it into parts.")


def check_width(name: object, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, past the limit of {MAX_COLUMNS:,}. Keep only those that you need."
        )
