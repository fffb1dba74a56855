"""However the same rows are saved, they give the same table."""

import gzip
import json
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks.reading import Layout, Table, iter_table, read_table, table_from_frame
from data_checks.reading.formats import delimited

LAYOUT = Layout(
    {"load": "number", "up": "boolean", "proto": "category"},
    context="site",
    id="id",
    time="when",
    label="class",
    normal=("normal",),
)
HEADER = ["id", "when", "site", "load", "up", "proto", "class"]
ROWS = [
    ["007", datetime(2026, 1, 2, 8, 30), "Zürich", 1234.5, True, "tcp", "normal"],
    ["008", datetime(2026, 1, 13, 9, 0), "NA", 0.1, False, None, "attack"],
    ["12345678901234567890", None, "São Paulo", None, None, "udp", None],
]
CSV = """id,when,site,load,up,proto,class
007,2026-01-02 08:30:00,Zürich,1234.5,true,tcp,normal
008,2026-01-13 09:00:00,NA,0.1,false,,attack
12345678901234567890,,São Paulo,,,udp,
"""
EXPECTED = Table(
    pd.DataFrame(
        {
            "load": [1234.5, 0.1, np.nan],
            "up": [1.0, 0.0, np.nan],
            "proto": ["tcp", None, "udp"],
            "site": ["Zürich", "NA", "São Paulo"],
        }
    ),
    pd.Series([row[0] for row in ROWS]),
    pd.Series([row[1] for row in ROWS], dtype="datetime64[us, UTC]"),
    np.array([0, 1, np.nan]),
)


def assert_same(table, expected=EXPECTED):
    pd.testing.assert_frame_equal(table.frame, expected.frame, check_exact=True)
    pd.testing.assert_series_equal(table.ids, expected.ids)
    pd.testing.assert_series_equal(table.times, expected.times)
    np.testing.assert_array_equal(table.labels, expected.labels)


def each_line(change):
    return "".join(change(line) + "\n" for line in CSV.splitlines())


TEXTS = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CSV.replace(",", ";"),
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "title": "Weekly export\n\n" + CSV,
    "padded title": "Weekly export,2026,,,,,\n,,,,,,\n" + CSV,
    "blank rows": CSV.replace("\n008", "\n\n,,,,,,\n008") + ",,,,,,\n",
    "rows of spaces": CSV.replace("\n008", "\n   \n008"),
    "unnamed first column": each_line(lambda line: ("," if line.startswith("id") else "5,") + line),
    "trailing columns": each_line(lambda line: line + ",,,"),
    "trailing delimiter in header": CSV.replace("class", "class,"),
    "trailing delimiter in rows": each_line(lambda line: line if line.startswith("id") else line + ","),
    "header case and spaces": CSV.replace("site,load", " SITE , Load"),
    "spaces in cells": each_line(lambda line: line.replace(",", " , ")),
    "label case": CSV.replace("normal", " NORMAL"),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "quoted after spaces": each_line(lambda line: ", ".join(f'"{cell}"' for cell in line.split(","))),
    "other order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "extra column of several lines": each_line(lambda line: line + ',"one\ntwo ""2"""'),
    "inch marks": each_line(lambda line: line + ',5" disk'),
}


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize("block", [1, 2**20])
def test_text(write, monkeypatch, form, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    assert_same(read_table(write(TEXTS[form]), LAYOUT))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"])
def test_encodings(write, encoding):
    assert_same(read_table(write(CSV, encoding=encoding), LAYOUT))


@pytest.mark.parametrize("form", ["clean", "tabs"])
def test_gzip(write, form):
    assert_same(read_table(write(gzip.compress(TEXTS[form].encode()), "rows.gz"), LAYOUT))


def test_parquet(tmp_path):
    pd.DataFrame(ROWS, columns=HEADER).astype({"proto": "category"}).to_parquet(tmp_path / "rows.parquet")
    assert_same(read_table(tmp_path / "rows.parquet", LAYOUT))


def test_json_lines_with_absent_keys(write):
    records = [{key: cell for key, cell in zip(HEADER, row, strict=True) if cell is not None} for row in ROWS]
    text = "\n\n".join(json.dumps(record, default=str) for record in reversed(records))
    assert_same(read_table(write(text, "rows.jsonl"), LAYOUT).take([2, 1, 0]))


def test_workbook_with_title_notes_and_error_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("rows")
    for row in [["Weekly export"], [], HEADER, ROWS[0], [], *ROWS[1:]]:
        sheet.append(row)
    sheet["D7"], sheet["A4"] = "#DIV/0!", 7
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "rows.xlsx")
    assert_same(read_table(tmp_path / "rows.xlsx", LAYOUT))


def test_frame():
    frame = pd.DataFrame(ROWS, columns=HEADER, index=[5, 5, 1])
    assert_same(table_from_frame(frame, LAYOUT))
    assert_same(table_from_frame(frame.astype(object), LAYOUT))
    assert_same(table_from_frame(frame[:0], LAYOUT), EXPECTED.take([]))


def test_floats_come_back_exactly(write):
    values = (np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)).tolist()
    for text in (
        "x\n" + "\n".join(map(repr, values)),
        "x;y\n" + "\n".join(f"{value!r};1".replace(".", ",") for value in values),
        "\n".join(json.dumps({"x": value}) for value in values),
    ):
        assert read_table(write(text), Layout({"x": "number"})).frame["x"].tolist() == values


@pytest.mark.parametrize("rows", [1, 2, 3, 10])
def test_parts_join_to_the_whole(write, monkeypatch, rows):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 60)
    parts = list(iter_table(write(CSV), LAYOUT, rows=rows))
    assert [len(part) for part in parts] == [min(rows, 3 - start) for start in range(0, 3, rows)]
    assert_same(Table.concat(parts))


def test_a_late_row_settles_early_ones(write, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1)
    path = write("x;t\n1.234;01/02/2026\n7;03/02/2026\n0,5;25/02/2026\n")
    first = next(iter_table(path, Layout({"x": "number"}, time="t"), rows=1))
    assert (first.frame["x"][0], first.times[0].month) == (1234, 2)


def test_concat_fills_in_labels_but_not_ids():
    joined = Table.concat([EXPECTED, Table(EXPECTED.frame, EXPECTED.ids)])
    assert np.isnan(joined.labels[3:]).all() and joined.times[3:].isna().all()
    with pytest.raises(InputError, match="have ids"):
        Table.concat([EXPECTED, Table(EXPECTED.frame)])


def test_a_code_page_is_known_by_the_files_very_last_byte(write):
    """In UTF-8, that byte would begin a character."""
    table = read_table(write("load,site\r\n1,north\r\n2,café", encoding="cp1252"), Layout({"site": "category"}))
    assert table.frame["site"].tolist() == ["north", "café"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf16_is_known_though_its_first_4096_bytes_end_within_a_character(write, encoding):
    text = ("load,site\r\n" + "1,north\r\n" * 220 + "2,").ljust(2047, "x") + "😀\r\n3,south\r\n"
    sites = read_table(write(text, encoding=encoding), Layout({"site": "category"})).frame["site"]
    assert sites.iloc[-2].endswith("x😀") and sites.iloc[-1] == "south"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf16_is_known_though_every_row_has_an_accent(write, encoding):
    text = "load,site\n" + "".join(f"0.{row},é\n" for row in range(600))
    assert set(read_table(write(text, encoding=encoding), Layout({"site": "category"})).frame["site"]) == {"é"}
