"""Sizes past which input is refused."""

MAX_FILE_BYTES = 20 * 10**9  # unpacked, for a gzipped file or a workbook
MAX_COLUMNS = 10_000
MAX_CONTEXTS = 1_000
MAX_CATEGORIES = 1_000  # a text column with more values is not proposed as a feature
MAX_LINE_CHARACTERS = 16 * 2**20
MAX_TITLE_ROWS = 50
