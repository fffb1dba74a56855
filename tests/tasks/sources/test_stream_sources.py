import shutil
import sys
import threading
import time

import pandas as pd
import pytest
import sqlalchemy as sa

from cppcoad import CppcoadError
from tasks.base.errors import ServiceError
from tasks.base.files import finished_files
from tasks.sources.local_inbox import ready_files
from tasks.stream.detection.backlog import Backlog
from tasks.stream.detection.holding import quarantined_files
from tests.samples import sample_rows


def test_an_inbox_is_worked_off_in_natural_order_and_emptied(project):
    for day in (10, 9, 1):
        project.write(f"inbox/day{day}.csv", sample_rows(5, seed=day))
    (project.folder / "inbox/day2.csv").write_text("not,a\ntable")
    project.write("inbox/day3.csv.part", sample_rows(5, seed=3))
    outcomes = [(outcome["name"], outcome["outcome"]) for outcome in project.decide()]
    assert outcomes == [(f"day{day}.csv", "quarantined" if day == 2 else "decided") for day in (1, 2, 9, 10)]
    assert sorted(path.name for path in (project.folder / "inbox").iterdir()) == ["day3.csv.part", "done"]
    assert project.decide() == []


def test_a_folder_that_was_held_back_and_then_decided_is_known_again(project):
    rows = sample_rows(20, seed=1).astype({"load": str})
    rows.loc[2, "load"] = "high"
    for protocol, part in rows.groupby("protocol"):
        project.write(f"job/protocol={protocol}/part-0.csv", part.drop(columns="protocol"))
    (project.folder / "job/_SUCCESS").touch()
    shutil.copytree(project.folder / "job", project.folder / "inbox/job")
    assert [outcome["outcome"] for outcome in project.decide()] == ["quarantined"]
    assert not any((project.folder / "inbox").iterdir())
    mended = project.with_settings("checks.on_failure=degrade", "data.id=null")
    outcomes = mended.decide(*quarantined_files(project.settings), project.folder / "job")
    assert [outcome["outcome"] for outcome in outcomes] == ["decided", "duplicate"] and outcomes[0]["rows"] == 20


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open for writing")
def test_a_file_that_is_still_open_is_left_alone(tmp_path):
    with (tmp_path / "rows.csv").open("w") as file:
        print("a,b", file=file, flush=True)
        assert ready_files(finished_files(tmp_path), settle_seconds=0) == []
    assert ready_files(finished_files(tmp_path), settle_seconds=0) == [tmp_path / "rows.csv"]


def test_a_file_that_still_grows_is_left_alone(tmp_path):
    path, stop = tmp_path / "rows.csv", threading.Event()
    path.write_text("a,b\n")

    def append():
        while not stop.is_set():
            with path.open("a") as file:
                file.write("1,2\n")
            time.sleep(0.01)

    writer = threading.Thread(target=append)
    writer.start()
    try:
        assert ready_files(finished_files(tmp_path), settle_seconds=1) == []
    finally:
        stop.set()
        writer.join()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    url = f"sqlite:///{tmp_path}/source.db" if request.param == "sqlite" else request.getfixturevalue("empty_postgres")
    return url, sa.create_engine(url, poolclass=sa.NullPool)


def from_sql(project, url, query="SELECT * FROM events WHERE id NOT LIKE '%:x' -- all of them"):
    source = {"inbox": "null", "sql": url, "query": query, "watermark": "seen", "batch_rows": 7}
    return project.with_settings(*(f"sources.stream.{name}={value}" for name, value in source.items()))


@pytest.mark.parametrize("moment", [int, lambda hour: pd.Timestamp(2026, 1, 1, hour)], ids=["number", "timestamp"])
def test_a_watermark_loses_no_row_on_ties(project, database, moment):
    url, engine = database
    rows = sample_rows(50, seed=1).assign(seen=[moment(hour) for hour in [1] * 5 + [2] * 35 + [3] * 10])
    project = from_sql(project, url)
    # More rows tie than fit a batch, and more arrive at a value that was already read.
    for arrivals in (rows[:25], rows[25:30], rows[:0], rows[30:]):
        arrivals.to_sql("events", engine, if_exists="append", index=False)
        outcomes = project.decide()
        assert sum(outcome["rows"] + outcome["repeated_rows"] for outcome in outcomes) == len(arrivals)
    assert sorted(project.decisions().id) == sorted(rows.id)


def test_unreadable_sql_rows_are_quarantined_as_a_file_and_later_rows_go_on(project, database):
    url, engine = database
    rows = sample_rows(14, seed=1).assign(seen=range(14)).astype({"load": str})
    rows.loc[2, "load"] = "high"
    rows.to_sql("events", engine, index=False)
    assert [outcome["outcome"] for outcome in from_sql(project, url).decide()] == ["quarantined", "decided"]
    (held,) = quarantined_files(project.settings)
    held.write_text(held.read_text().replace("high", "1.5"))
    assert project.run("resend").exit_code == 0
    assert sorted(project.decisions().id) == sorted(rows.id) and quarantined_files(project.settings) == []


def test_a_failing_query_is_named(project, database):
    with pytest.raises(CppcoadError, match=r"sources\.stream.*events"):
        from_sql(project, database[0]).decide()


def test_a_fetch_that_failed_can_be_repeated(project, database):
    url, engine = database
    backlog = Backlog(from_sql(project, url).settings, project.ledger)
    with pytest.raises(ServiceError):
        backlog.fetch()
    rows = sample_rows(5, seed=1).assign(seen=range(5))
    rows.to_sql("events", engine, index=False)
    assert list(backlog.fetch().delivery.frame.id) == list(rows.id)


def from_callable(project, name, body):
    (project.folder / f"{name}.py").write_text(f"from tests.samples import sample_rows\n{body}")
    return project.with_settings("sources.stream.inbox=null", f"sources.stream.callable={name}:rows")


def test_a_callable_gets_the_cursor_that_was_committed_with_its_last_rows(project):
    body = "def rows(cursor):\n    at = cursor or 0\n    return sample_rows(25, 1)[at : at + 10], at + 10\n"
    project = from_callable(project, "paged_feed", body)
    assert [outcome["rows"] for outcome in project.decide()] == [10, 10, 5]
    assert project.decide() == []


def test_rows_from_a_callable_without_a_cursor_survive_a_dry_pool(project):
    body = "queue = [sample_rows(30, 1)]\ndef rows():\n    return queue.pop() if queue else None\n"
    project = from_callable(project, "queue_feed", body)
    assert project.with_settings("calibration.mode=fresh", "calibration.size=5000").decide()[0]["outcome"] == "waiting"
    assert [outcome["rows"] for outcome in project.decide()] == [30]
