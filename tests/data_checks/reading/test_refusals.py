import gzip
import io
import subprocess
import sys

import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks import limits
from data_checks.reading import Layout, ReadOptions, column_names, read_table

LAYOUT = Layout({"load": "number", "rate": "number"})
FRAME = pd.DataFrame({"load": range(50), "rate": range(50)})


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


BAD_FILES = {
    "empty": ("", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("load,rate\n", "no rows"),
    "empty parquet": (FRAME[:0].to_parquet(), "no rows"),
    "empty sheet": (workbook(rows=FRAME[:0]), "no rows"),
    "junk": (bytes(range(256)) * 9, "binary data"),
    "cut gzip": (gzip.compress(FRAME.to_csv().encode())[:-20], "gzip file is cut off"),
    "cut parquet": (FRAME.to_parquet()[:-20], "Parquet file is cut off"),
    "cut workbook": (workbook(rows=FRAME)[:-200], "workbook is cut off"),
    "cut json": ('{"load": 1, "rate": 2}\n{"load": 1, "ra', "line 2: not a JSON object"),
    "json array": ('[{"load": 1, "rate": 2}]', "one whole object on each line"),
    "json key twice": ('{"load": 1, "load": 2}', "'load' is there twice"),
    "cut line": ("load,rate,note\n1,2,a\n\n3,4", "line 4: 2 fields where 3"),
    "long line": ("load,rate\n1,2\n3,4,5\n6,7\n", "line 3: 3 fields where 2"),
    "open quote": ('load,rate,note\n1,2,"a\n3,4,b\n', "line 2: a quote is not closed"),
    "totals": ("site,load,rate\na,1,2\nb,3,4\nTotal,4,6\n", "line 4: 'Total' begins a row of totals"),
    "same name twice": ("load,rate,load\n1,2,3\n", "2 columns called 'load'"),
    "absent columns": ("lod,rates\n1,2\n", r"'load' \(did you mean 'lod'\?\), 'rate' \(did you mean 'rates'"),
    "no header": ("1,2\n3,4\n", r"no header.*data\.columns.*data\.header"),
    "two sheets": (workbook(a=FRAME, b=FRAME), r"'a', 'b'.*data\.sheet"),
    "formula": (workbook(a=pd.DataFrame({"load": [1], "rate": ["=A2"]})), "B2: the formula has no stored"),
    "mixed encodings": (b"load,rate,site\n1,2,K\xc3\xb6ln\n1,2,K\xf6ln\n", "mixes UTF-8"),
    "too wide": ("a," * 10_001 + "\n" + "1," * 10_001, "limit of 10,000"),
}


@pytest.mark.parametrize("form", BAD_FILES)
def test_bad_files(write, form):
    content, message = BAD_FILES[form]
    with pytest.raises(InputError, match=f"rows.dat.*{message}"):
        read_table(write(content, "rows.dat"), LAYOUT)


def test_json_lines_with_a_bad_first_line_is_not_taken_for_csv(write):
    with pytest.raises(InputError, match="line 1: not a JSON object"):
        read_table(write('// export\n{"load": 1, "rate": 2}\n', "rows.jsonl"), LAYOUT)


def test_paths_that_are_no_file(write, tmp_path):
    write("load,rate\n1,2\n")
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no file with rows"):
        read_table(tmp_path / "empty", LAYOUT)
    with pytest.raises(InputError, match=r"Did you mean 'rows\.csv'"):
        read_table(tmp_path / "row.csv", LAYOUT)


def test_size_limit_counts_unpacked_bytes(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(write(gzip.compress(b"load,rate\n" + b"1,2\n" * 1000)), LAYOUT)


@pytest.mark.parametrize("setting", ["encoding", "delimiter", "decimal"])
def test_bad_settings(write, setting):
    with pytest.raises(InputError, match=f"data.{setting}"):
        read_table(write("load,rate\n1,2\n"), LAYOUT, ReadOptions(**{setting: "wrong"}))


def test_settings_settle_what_is_unclear(write):
    options = ReadOptions(header=False, columns=("rate", "load"))
    assert read_table(write("1,2\n"), LAYOUT, options).frame["load"].tolist() == [2]
    assert read_table(write("load,rate\n1,2\n"), LAYOUT, options).frame["load"].tolist() == [1]
    assert len(read_table(write(workbook(a=FRAME, b=FRAME[:3])), LAYOUT, ReadOptions(sheet="B"))) == 3
    assert column_names(write("0,1,2\n5,5,5\n"), ReadOptions(header=True)) == ["0", "1", "2"]
    with pytest.raises(InputError, match=r"data\.header"):
        column_names(write("0,1,2\n5,5,5\n"))


@pytest.mark.parametrize(("encoding", "site"), [("cp1251", "Москва"), ("cp1250", "Wrocław"), ("cp932", "東京都")])
def test_other_code_pages(write, encoding, site):
    path, layout = write(f"site,load\n{site},1\n", encoding=encoding), Layout({}, context="site")
    assert read_table(path, layout, ReadOptions(encoding=encoding)).frame["site"][0] == site
    with pytest.raises(InputError, match=r"data\.encoding"):
        read_table(path, layout)


@pytest.mark.parametrize("site", ["Città", "Tromsø", "Somalië", "São Paulo", "°C", "µs", "€"])
def test_a_little_western_text_is_not_taken_for_another_code_page(write, notices, site):
    path = write(f"site,load\n{site},1\n", encoding="cp1252")
    assert read_table(path, Layout({}, context="site")).frame["site"][0] == site
    assert "was read as cp1252" in notices.text


def test_enough_text_tells_the_code_page(write, notices):
    sites = ["Москва", "Новосибирск", "Екатеринбург", "Казань", "Самара", "Ростов", "Воронеж", "Пермь", "Волгоград"]
    path = write("site,load\n" + "".join(f"{site},1\n" for site in sites), encoding="cp1251")
    assert read_table(path, Layout({}, context="site")).frame["site"].tolist() == sites
    assert "was read as cp1251" in notices.text


def test_a_wanted_name_tells_the_code_page(write):
    path = write("город,load\nМосква,1\n", encoding="cp1251")
    assert read_table(path, Layout({}, context="город")).frame["город"][0] == "Москва"


def test_only_optional_columns_may_be_absent(write):
    path = write("load\n1\n")
    table = read_table(path, Layout({"load": "number"}, id="id", label="y", optional=frozenset({"id", "label"})))
    assert table.ids is None and table.labels is None
    with pytest.raises(InputError, match=r"data\.id"):
        read_table(path, Layout({"load": "number"}, id="id"))


def test_importing_the_reader_is_light():
    heavy = "{'sklearn', 'great_expectations', 'mlflow', 'prefect', 'openpyxl', 'charset_normalizer'}"
    code = f"import sys, data_checks.reading; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
