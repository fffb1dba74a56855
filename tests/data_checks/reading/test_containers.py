"""Packed files, tables in parts, and what Parquet keeps beside its columns."""

import bz2
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cppcoad.errors import InputError
from data_checks import limits
from data_checks.reading import Layout, column_names, profile_file, read_table, table_from_frame

FRAME = pd.DataFrame({"load": [at * 7 % 11 + 0.5 for at in range(40)], "site": ["a/b"] * 25 + ["south"] * 15})
LAYOUT = Layout({"load": "number"}, context="site")
CSV = FRAME.to_csv(index=False).encode()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"export/": b"", "export/rows": data, "__MACOSX/._rows": b"\0", "README.txt": b"Hi"}),
}
FORMATS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "parquet": lambda frame: frame.to_parquet(index=False),
    "json": lambda frame: frame.to_json(orient="records", lines=True).encode(),
}


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, data in files.items():
            (tmp_path / "table" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "table" / name).write_bytes(data)
        return tmp_path / "table"

    return folder


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("form", FORMATS)
def test_packed_files(write, packer, form):
    pd.testing.assert_frame_equal(read_table(write(PACKERS[packer](FORMATS[form](FRAME))), LAYOUT).frame, FRAME)


@pytest.mark.parametrize("packer", PACKERS)
def test_a_packed_file_that_is_cut_off(write, packer):
    with pytest.raises(InputError, match=f"{packer} file is cut off"):
        read_table(write(PACKERS[packer](CSV)[:-30]), LAYOUT)


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_size_limit_counts_unpacked_bytes(write, monkeypatch, packer, encoding):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2000)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(write(PACKERS[packer](("load,site\n" + "1,a\n" * 2000).encode(encoding))), LAYOUT)


@pytest.mark.parametrize("form", FORMATS)
def test_the_parts_of_a_job_are_one_table(folder, write, form):
    files = {f"part-{at + 9}.{form}": FORMATS[form](part) for at, part in enumerate([FRAME[:9], FRAME[9:]])}
    files |= {"_SUCCESS": b"", "_log.json": b"{}", ".part-9.crc": b"\0", "_temporary/0/part-1": CSV, "part-0": b""}
    for path in (folder(files), write(zipped(files))):
        pd.testing.assert_frame_equal(read_table(path, LAYOUT).frame, FRAME)


@pytest.mark.parametrize("form", FORMATS)
def test_partitions_are_columns(folder, form):
    sites = {"a%2Fb": FRAME[:25], "south": FRAME[25:], "__HIVE_DEFAULT_PARTITION__": FRAME[:1]}
    path = folder({f"year=2026/site={site}/0": FORMATS[form](part[["load"]]) for site, part in sites.items()})
    assert column_names(path) == ["load", "year", "site"]
    assert read_table(path, LAYOUT).frame["site"].fillna("gap").tolist() == ["gap", *FRAME["site"]]


def test_a_folder_of_a_person_keeps_its_names_and_its_subfolders_to_itself(folder):
    assert len(read_table(folder({"_first.csv": CSV, "second.csv": CSV, "old/third.csv": CSV}), LAYOUT)) == 80


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": CSV, "b.csv": b"host,uptime\nx,1\n"}, "different tables: a.csv has 'load'"),
        ({"part-0.csv": CSV, "_delta_log/0.json": b"{}"}, "Delta Lake"),
        ({"_SUCCESS": b""}, "no file with rows"),
        ({"a.csv": CSV, "b.csv": CSV + b"oops,x\n"}, r"row 81 \(b.csv, line 42\)"),
    ],
)
def test_parts_that_are_no_table(folder, write, files, cause):
    for path in (folder(files), write(zipped(files))):
        with pytest.raises(InputError, match=cause):
            read_table(path, LAYOUT)


def test_an_index_that_pandas_keeps_in_the_metadata(write):
    indexed = FRAME.set_axis(pd.RangeIndex(100, 180, 2, name="row"))
    assert read_table(write(indexed.to_parquet()), Layout({}, id="row")).ids.tolist() == list(map(str, indexed.index))
    pq.write_table(pa.Table.from_pandas(indexed).slice(5), stale := write(b""))
    assert column_names(stale) == ["load", "site"]


def test_an_index_without_a_name_can_be_the_time_but_is_no_feature(write):
    path = write(FRAME.set_axis(times := pd.date_range("2026-01-31", periods=40, tz="UTC")).to_parquet())
    assert read_table(path, Layout({}, time="index")).times.tolist() == times.tolist()
    assert profile_file(write(FRAME.set_axis([5, 3] * 20).to_parquet())).left_out == {
        "index": "the index that pandas stored"
    }


def test_decimals_are_spelt_out(write):
    frame = pd.DataFrame({"x": [Decimal(text).quantize(Decimal("1E-10")) for text in ("0", "7", "0.0000001")]})
    layout = Layout({}, id="x", context="x")
    for table in (read_table(write(frame.to_parquet()), layout), table_from_frame(frame, layout)):
        assert table.ids.tolist() == table.frame["x"].tolist() == ["0", "7", "0.0000001000"]
