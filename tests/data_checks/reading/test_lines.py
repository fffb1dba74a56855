"""Lines around and among the rows. None of them is a row, and no row is taken for one of them."""

import openpyxl
import pytest

from cppcoad.errors import InputError
from data_checks.reading import Layout, profile_file, read_table
from data_checks.reading.formats import delimited

LAYOUT = Layout({"load": "number", "rate": "number", "site": "category"})
ROWS = [[at * 7 % 11 + 0.5, at * 3 % 7 + 10, "ns"[at % 2]] for at in range(12)]
HEAD = "load,rate,site\n"


def lines(rows, form="{},{},{}"):
    return "".join(form.format(*row) + "\n" for row in rows)


TOP, REST = lines(ROWS[:7]), lines(ROWS[7:])
ZEEK = "#separator \\x09\n#set_separator\t,\n#path\tconn\n#fields\tload\trate\tsite\n#types\tinterval\tcount\tenum\n"
CLOSE = "#close\t2026-01-31-15-00-00\n"
INFLUX = "#group,false,false,true\n#datatype,double,long,string\n#default,,,\n"
ARFF = "% It's made up\n@RELATION x\n\n@ATTRIBUTE load REAL\n@attribute 'rate' integer\n@attribute site{n,s}\n@DATA\n"
TEXTS = {
    "zeek, open": ZEEK + lines(ROWS, "{}\t{}\t{}"),
    "zeek, closed": ZEEK + lines(ROWS, "{}\t{}\t{}") + CLOSE,
    "zeek, joined": ZEEK + lines(ROWS[:7], "{}\t{}\t{}") + CLOSE + ZEEK + lines(ROWS[7:], "{}\t{}\t{}") + CLOSE,
    "w3c, whose fields change": "#Version: 1.0\n#Fields: load rate site\n"
    + lines(ROWS[:7], "{} {} {}")
    + "#Fields: site load rate\n"
    + lines(ROWS[7:], "{2} {0} {1}"),
    "annotations": INFLUX + "," + HEAD + lines(ROWS, ",{},{},{}"),
    "two annotated tables": INFLUX
    + ("," + HEAD + lines(ROWS[:7], ",{},{},{}"))
    + "\n#group,true,false,false\n#datatype,string,double,long\n,site,load,rate\n"
    + lines(ROWS[7:], ",{2},{0},{1}"),
    "arff": ARFF + TOP + "% half way\n" + lines(ROWS[7:], "{}, {}, '{}'") + "%\n",
    "many comments": "# one, two; three\n" * 300 + HEAD + TOP + REST,
    "comments among the rows": HEAD + TOP + "# restart\n# new sensor, same site, same load\n" + REST + "(12 rows)\n",
    "header again": HEAD + TOP + HEAD + REST,
    "header again, in capitals": HEAD + TOP + "LOAD, RATE, SITE\n" + REST,
    "header again, with its mark": HEAD + TOP + "\ufeff" + HEAD + REST,
    "header again, in another order": HEAD + TOP + "rate,site,load\n" + lines(ROWS[7:], "{1},{2},{0}"),
    "title and units again": "".join(f"Pump log\n{HEAD}bar,l/min,\n{rows}" for rows in (TOP, REST)),
    "numbers above": "0,1,2\n" + HEAD + TOP + REST,
    "numbers below": HEAD + "1,2,3\n" + TOP + REST,
    "units above": "[bar],[l/min],[-]\n" + HEAD + TOP + REST,
    "units and types below": HEAD + "°C,m3/h,\nfloat,int,string\n" + TOP + REST,
    "a rule below": HEAD + "----,----,----\n" + TOP + REST,
}


@pytest.mark.parametrize("form", TEXTS)
def test_the_rows_are_found_with_and_without_settings(write, monkeypatch, form):
    path = write(TEXTS[form])
    profile = profile_file(path)
    assert (profile.rows, profile.layout.features) == (len(ROWS), LAYOUT.features)
    for block in (2**20, 1):
        monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
        assert read_table(path, LAYOUT).frame.to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("header again", "line 9: the header comes again"),
        ("comments among the rows", "line 9: a comment"),
        ("units and types below", "describes the columns, and is skipped: '°C'"),
    ],
)
def test_what_is_skipped_unannounced_gets_a_notice(write, notices, form, notice):
    read_table(write(TEXTS[form]), LAYOUT)
    assert notice in notices.text and any(notice in each for each in profile_file(write(TEXTS[form])).warnings)


@pytest.mark.parametrize(
    "text",
    [
        "tag,load\n#a,1\n#b,2\nc,3\n",
        "#tag,load\n#a,1\n#b,2\nc,3\n",
        "tag,load\nload,1\n# of bolts,2\n%,3\n",
        "load,tag\n#N/A,a\n2,tag\n#DIV/0!,c\n",
        'load,tag\n1,"a\n# b\nload,tag\nc"\n2,b\n3,c\n',
        'tag,load\n"a",1\n#b,"2\n"\nc,3\n',
        "load,rate\nERR,FAULT\n2,5\n3,4\n",
        "tag,load\na,[GPU is lost]\na,5\nb,4\n",
        "load,rate,more\n1,2,3\n2.5,5.5,1.5\n3.5,4.5,2.5\n",
        '#fields\tload\ttag\n1\t"a\n2\tb\n3\tc"d\n',
    ],
)
def test_a_row_that_looks_like_something_else_stays_a_row(write, text):
    assert len(read_table(write(text), Layout({"load": "number"}, tolerant=True))) == 3


def test_a_later_table_may_have_other_columns(write):
    second = "\n#group,false,false,true\n,load,rate,host\n,1,2,h\n"
    table = read_table(write(TEXTS["annotations"] + second), Layout({"site": "category", "host": "category"}))
    assert table.frame.tail(2).fillna("gap").to_numpy().tolist() == [["s", "gap"], ["gap", "h"]]


def test_a_fault_keeps_its_line_below_skipped_ones(write):
    with pytest.raises(InputError, match=r"row 8 \(line 11\)"):
        read_table(write(HEAD + TOP + "# restart\nrate,site,load\n1,n,oops\n"), LAYOUT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + TOP + "\nhigh,low,unit\n1,2,a\n", "line 10: another table"),
        (HEAD + TOP + "host,uptime\na,1\n", "line 9: 2 fields.*another table"),
        (ZEEK + lines(ROWS, "{}\t{}\t{}") + "1\t2", "line 18: 2 fields.*cut off"),
        ("site,load,rate\nn,1,2\ns,2,3\n% busy,5.1\n", "line 4: 2 fields"),
        (ZEEK + CLOSE, "no rows"),
        (ARFF + "{0 1.5, 2 n}\n", "sparse ARFF"),
        ("@relation x\n@attribute load real\n", "without its @attribute or @data"),
    ],
)
def test_what_cannot_be_read_is_named(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(write(text), LAYOUT)


def test_a_loggers_lines_around_its_header(write):
    heading = "TOA5,station,1234,table\nTIMESTAMP,RECORD,load,rate\nTS,RN,Volts,NTU\n,,Avg,Smp\n"
    path = write(heading + lines(ROWS, "2026-01-31 14:30:{1},{1},{0},{1}"))
    for time in (None, "TIMESTAMP"):
        assert (profile := profile_file(path, time=time)).rows == len(ROWS) and "load" in profile.layout.features


def test_one_named_column_finds_the_header(write):
    profile = profile_file(write("Pump,7,log\n" + HEAD + TOP + REST), label="site", normal=["n"])
    assert (profile.rows, list(profile.layout.features)) == (len(ROWS), ["load", "rate"])


def test_of_equal_columns_with_one_name_one_is_kept(write):
    profile = profile_file(path := write(" load, rate, load\n" + lines(ROWS, "{0},{1},{0}")))
    assert list(profile.layout.features) == ["load", "rate"] and "one is kept" in profile.warnings[0]
    assert read_table(path, profile.layout).frame["load"].tolist() == [row[0] for row in ROWS]
    with pytest.raises(InputError, match=r"2 columns called 'load'.*they differ"):
        profile_file(write("load,rate,load\n" + lines(ROWS, "{0},{1},{0}") + "1,2,3\n"))


def test_a_sheet_with_units_and_its_header_again(tmp_path):
    book, heading = openpyxl.Workbook(), [["load", "rate", "site"], ["bar", "l/min", None]]
    for row in [*heading, *ROWS[:7], *heading, *ROWS[7:]]:
        book.active.append(row)
    book.save(tmp_path / "rows.xlsx")
    assert read_table(tmp_path / "rows.xlsx", LAYOUT).frame.to_numpy().tolist() == ROWS
