"""Whatever a file holds, the reader gives its rows or an `InputError`, and comes to an end."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from data_checks.reading import Layout, read_table
from data_checks.reading.formats import delimited
from tests import fuzz_reader

ROW = st.tuples(st.text('ab#%, "\n', min_size=1, max_size=5), st.integers(-999, 999), st.integers(0, 9))
ASIDE = st.sampled_from(["", "", "\n", "# restart\n", "tag,load,rate\n", "rate,tag,load\n", "load,rate,tag\n"])


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(ASIDE, ROW), min_size=1, max_size=12), st.sampled_from([1, 30, 2**20]))
def test_lines_among_the_rows_change_no_row(write, monkeypatch, entries, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    first, order = [("a", at, at) for at in range(40)], ["tag", "load", "rate"]
    text = "tag,load,rate\n" + "".join(f"a,{at},{at}\n" for at in range(40))
    for aside, (tag, load, rate) in entries:
        order = aside.strip().split(",") if "load" in aside else order
        needs_quotes = set(tag) & set(',"\n')
        cells = {"tag": '"' + tag.replace('"', '""') + '"' if needs_quotes else tag, "load": load, "rate": rate}
        text += aside + ",".join(str(cells[name]) for name in order) + "\n"
    table = read_table(write(text), Layout({"load": "number", "rate": "number"}))
    assert table.frame.to_numpy().tolist() == [list(row[1:]) for row in (*first, *(row for _, row in entries))]


@pytest.mark.parametrize("cases", [60, pytest.param(1500, marks=pytest.mark.slow)])
def test_damaged_files(tmp_path, cases):
    tally = fuzz_reader.fuzz(range(cases), tmp_path)
    assert tally.faults == [] and min(tally.read, tally.refused) > cases / 10


def test_the_fuzzer_reports_a_traceback_and_a_hang(tmp_path, monkeypatch):
    def spin(*_, **__):
        while True:
            pass

    monkeypatch.setattr(fuzz_reader, "MOST_SECONDS", 0.05)
    for broken, fault in ((lambda *_, **__: 1 / 0, "ZeroDivisionError"), (spin, "HangError")):
        monkeypatch.setattr(fuzz_reader, "profile_file", broken)
        assert fault in fuzz_reader.fuzz(range(1), tmp_path).faults[0]
