import logging

import pytest

from data_checks.reading import Layout, ReadOptions, read_table


@pytest.fixture
def write(tmp_path):
    def write(content, name="rows.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read_column(write):
    """Reads these cells as column x of a tab-separated file."""

    def read_column(cells, features=None, options=None, **roles):
        path = write("n\tx\n" + "".join(f"{at}\t{cell}\n" for at, cell in enumerate(cells)), "rows.tsv")
        return read_table(path, Layout(features or {}, **roles), options or ReadOptions())

    return read_column


@pytest.fixture
def notices(caplog, monkeypatch):
    """The reader's warnings. The command line, once run, keeps them from other handlers."""
    monkeypatch.setattr(logging.getLogger("cppcoad"), "propagate", True)
    return caplog
