"""Damages small files of each kind at random, and reads them. `python -m tests.fuzz_reader 0 50000` runs more cases."""

import bz2
import gzip
import io
import logging
import random
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from cppcoad.errors import InputError
from data_checks.reading import Layout, ReadOptions, profile_file, read_table

MOST_SECONDS = 20
"""Of processor time, for a case that usually takes a few hundredths. A busy machine does not make it fail."""
LAYOUT = Layout({"load": "number", "tag": "category"}, time="t", label="y", optional=frozenset({"time", "label"}))
OPTIONS = ReadOptions(missing_values=("gone", "-999"), units={"load": "ms"})
TIMES = ["2026-01-31 14:30:{:02}", "[31/Jan/2026:14:30:{:02} +0100]", "31.1.2026 14.30.{:02}", "17698698{:02}.5"]
TIMES += ["Sat Jan 31 14:30:{:02} CET 2026", "Jan 31, 2026 @ 14:30:{:02}.000", "20260131-14:30:{:02} Europe/Berlin"]
LOADS = ["{}.5", "{} ms", "00:{:02}:07", "1h{}m", "0x{:02x}", "{}%", "10.0.0.{}", "{},5", "{} °C", "17698698{:02}"]
TOKENS = [*"\n\r\t,;|\"'#%@{}[]()/\\:.-+eE 0", "\n\n", '""', "\ufeff", "\x00", "٣", "²", "ſ", "K", "9" * 30, "1e999"]
TOKENS += ["\n#fields\t", "\n#Fields: a\n", "\n@data\n", "\nt,load,tag,y\n", "\ny,load\n", "gone", "NaN", "sep=;\n"]


class HangError(BaseException):
    pass


@dataclass
class Tally:
    read: int = 0
    refused: int = 0
    faults: list = field(default_factory=list)


def fuzz(seeds, folder):
    tally = Tally()
    for seed in seeds:
        rng = random.Random(seed)
        (path := folder / "case").write_bytes(damaged_file(rng))
        for attempt in (propose_and_read, read_as_a_batch):
            try:
                with time_limit(), warnings.catch_warnings(action="error", category=RuntimeWarning):
                    attempt(path, rng)
                tally.read += 1
            except InputError:
                tally.refused += 1
            except (Exception, HangError):
                tally.faults.append(f"Seed {seed}: {traceback.format_exc(-4)}")
    return tally


def propose_and_read(path, rng):
    profile = profile_file(path, keep_constant=True, **rng.choice([{}, {"time": "t"}, {"label": "y", "id": "t"}]))
    assert len(read_table(path, profile.layout, profile.options)) == profile.rows


def read_as_a_batch(path, rng):
    read_table(path, replace(LAYOUT, tolerant=rng.random() < 0.7), OPTIONS)


def damaged_file(rng):
    time, load = rng.choice(TIMES), rng.choice(LOADS)
    rows = [[time.format(at), load.format(at * 7 % 25), "ab"[at % 2], str(at % 5 // 4)] for at in range(25)]
    for _ in range(rng.choice([0, 0, 1, 3])):
        row, at = rng.choice(rows), rng.randrange(3)
        row[at] = damaged(row[at].encode(), rng, 1).decode(errors="ignore")
    content = damaged(saved(pd.DataFrame(rows, columns=["t", "load", "tag", "y"]), rng), rng, rng.choice([0, 1, 1, 4]))
    if rng.random() < 0.75:
        return content
    packers = [gzip.compress, bz2.compress, zipped, lambda data: pa.compress(data, "zstd", asbytes=True)]
    return damaged(rng.choice(packers)(content), rng, rng.choice([0, 1]))


def saved(frame, rng):
    table, rows = frame.to_csv(index=False), frame.to_csv(index=False, header=False)
    tabs = "".join("\t".join(row) + "\n" for row in frame.to_numpy())
    attributes = "".join(f"@attribute {name} string\n" for name in frame)
    forms = [
        lambda: table + table,
        lambda: rows,
        lambda: "0,1,2,3\n" + table.replace("\n", "\nUTC,ms,,\n", 1),
        lambda: f"#group,a,b,c\n{table}\n#group,a,b\n{frame[['load', 't', 'y']].to_csv(index=False)}",
        lambda: f"#separator \\x09\n#fields\tt\tload\ttag\ty\n{tabs}#close\tnow\n",
        lambda: f"% x\n@relation x\n{attributes}@data\n{frame.to_csv(index=False, header=False, quotechar=chr(39))}",
        lambda: frame.to_json(orient="records", lines=True),
        lambda: frame.rename_axis("row").to_parquet(compression=None),
    ]
    content = rng.choice(forms)()
    return content if isinstance(content, bytes) else content.encode()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in ("site=a/part-0", "site=b/part-0"):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def damaged(content, rng, times):
    for _ in range(times):
        # The top of a file and the end of an archive say how to read the rest.
        at = rng.choice([rng.randrange(len(content) + 1), rng.randrange(80), max(0, len(content) - rng.randrange(200))])
        token = rng.choice(TOKENS).encode()
        inserted = rng.choice([token, token, token * rng.choice([3, 3000]), rng.randbytes(1), b""])
        content = content[:at] + inserted + content[at + rng.choice([0, 1, len(inserted), 20]) :]
    return content


@contextmanager
def time_limit():
    def give_up(*_):
        raise HangError

    previous = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        found = fuzz(range(*map(int, sys.argv[1:])), Path(scratch))
    print(*found.faults, f"{found.read:,} read, {found.refused:,} refused, {len(found.faults):,} faults", sep="\n")
    sys.exit(bool(found.faults))
