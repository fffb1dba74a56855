"""The one reader of users' tables: delimited text, Parquet, JSON Lines and xlsx; packed or in parts too."""

from data_checks.reading.options import Layout, ReadOptions
from data_checks.reading.profile import Profile, profile_file
from data_checks.reading.reader import column_names, iter_table, read_table, table_from_frame
from data_checks.reading.table import Table

__all__ = [
    "Layout",
    "Profile",
    "ReadOptions",
    "Table",
    "column_names",
    "iter_table",
    "profile_file",
    "read_table",
    "table_from_frame",
]
