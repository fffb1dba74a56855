"""History, inbox, twin and exports at URLs: on a real S3 server, and on fsspec's own local file system."""

import io
import shutil
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import fsspec
import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks.file_names import DOWNLOADS
from tasks.base.locations import copy_path, mirrored
from tasks.base.object_store import Store
from tasks.sources.protocol import SourceError
from tasks.sources.registry import open_source
from tasks.stream.detection.backlog import Backlog
from tasks.stream.detection.holding import quarantined_files
from tasks.stream.detection.processor import BatchProcessor
from tests.local_servers import S3
from tests.samples import history_of, sample_rows

pytestmark = pytest.mark.xdist_group("object stores")
PAGE = 1000
"""The most objects that S3 lists in one answer."""


class Place:
    """A folder at a URL, as another program would use it."""

    def __init__(self, url):
        self.url = url
        self.system, self.root = fsspec.core.url_to_fs(url, skip_instance_cache=True)

    def put(self, name, content):
        if not self.url.startswith("s3"):
            self.system.makedirs(f"{self.root}/{name}".rpartition("/")[0], exist_ok=True)
        data = content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content
        self.system.pipe_file(f"{self.root}/{name}", data)

    def get(self, name):
        return self.system.cat_file(f"{self.root}/{name}")

    def names(self, folder):
        self.system.invalidate_cache()
        return sorted(path.removeprefix(f"{self.root}/{folder}/") for path in self.system.find(f"{self.root}/{folder}"))


@pytest.fixture(scope="module")
def s3_server(tmp_path_factory):
    if shutil.which("weed") is None:
        pytest.skip("SeaweedFS (weed) is not installed")
    with S3(tmp_path_factory.mktemp("s3") / "server") as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.client_environment.items():
            patch.setenv(name, value)
        fsspec.filesystem("s3").mkdir("rows")
        yield server


@pytest.fixture
def bucket(s3_server):
    return Place(f"s3://rows/{uuid4().hex}")


@pytest.fixture(params=["file", pytest.param("s3", marks=pytest.mark.slow)])
def place(request, tmp_path):
    return request.getfixturevalue("bucket") if request.param == "s3" else Place(f"file://{tmp_path}/store")


def with_inbox(project, place):
    return project.with_settings(f"sources.stream.inbox={place.url}/inbox")


def copies(project):
    return [path for path in (project.settings.home / DOWNLOADS).rglob("*.csv") if path.is_file()]


def test_an_inbox_is_worked_off_in_order_and_once(project, place):
    project = with_inbox(project, place)
    for day in (10, 9, 1):
        place.put(f"inbox/day {day}.csv", sample_rows(5, seed=day))
    place.put("inbox/day 2.csv", b"not,a\ntable")
    place.put("inbox/day 3.csv.part", sample_rows(5, seed=3))
    outcomes = project.decide()
    assert [(each["name"], each["outcome"]) for each in outcomes] == [
        (f"day {day}.csv", "quarantined" if day == 2 else "decided") for day in (1, 2, 9, 10)
    ]
    assert outcomes[1]["reason"].startswith("day 2.csv")
    assert [path.read_bytes() for path in quarantined_files(project.settings)] == [b"not,a\ntable"]
    assert place.names("inbox") == ["day 3.csv.part", "done/day 1.csv", "done/day 10.csv", "done/day 9.csv"]
    assert project.decide() == [] and copies(project) == []


def test_a_crash_after_the_commit_decides_nothing_twice(project, place):
    project = with_inbox(project, place).with_settings("data.id=null")
    place.put("inbox/day.csv", sample_rows(5, seed=1))
    batch = Backlog(project.settings, project.ledger).fetch()
    assert BatchProcessor(project.settings, project.ledger)._decide(batch)["outcome"] == "decided"
    assert [outcome["outcome"] for outcome in project.decide()] == ["duplicate"]
    assert len(project.decisions()) == 5 and place.names("inbox") == ["done/day.csv"]


def test_rows_that_replace_a_batch_while_it_is_decided_are_not_lost(project, place):
    project, first, second = with_inbox(project, place), sample_rows(5, seed=1), sample_rows(7, seed=2)
    place.put("inbox/latest.csv", first)
    batch = Backlog(project.settings, project.ledger).fetch()
    place.put("inbox/latest.csv", second)
    BatchProcessor(project.settings, project.ledger).process(batch)
    project.decide()
    assert list(project.decisions().id) == [*first.id, *second.id]
    done = [pd.read_csv(io.BytesIO(place.get(f"inbox/{name}"))) for name in place.names("inbox")]
    assert sorted(map(len, done)) == [5, 7]


def test_a_folder_of_parts_is_one_batch_once_it_is_marked_as_whole(project, place):
    project, rows = with_inbox(project, place), sample_rows(20, seed=1)
    for protocol, part in rows.groupby("protocol"):
        place.put(f"inbox/job/protocol={protocol}/part-0.parquet", part.drop(columns="protocol").to_parquet())
    assert project.decide() == []
    place.put("inbox/job/_SUCCESS", b"")
    assert [outcome["rows"] for outcome in project.decide()] == [20]
    assert project.decisions().set_index("id").context.to_dict() == rows.set_index("id").protocol.to_dict()
    assert {name.split("/")[0] for name in place.names("inbox")} == {"done"} and project.decide() == []


def test_nominal_rows_come_from_an_inbox_and_a_bad_file_is_set_aside(project, place):
    project = project.with_settings(f"sources.nominal.inbox={place.url}/nominal")
    place.put("nominal/1.csv", b"not,a\ntable")
    place.put("nominal/2.csv", sample_rows(50, seed=5, anomaly_rate=0))
    before = project.ledger.state().pool_size
    project.decide(sample_rows(20, seed=1, anomaly_rate=1))
    assert project.ledger.state().pool_size == before + 50
    assert place.names("nominal") == ["done/2.csv", "unreadable/1.csv", "unreadable/1.csv.reason.txt"]
    assert f"{place.url}/nominal/1.csv" in place.get("nominal/unreadable/1.csv.reason.txt").decode()


def test_the_history_follows_the_store_and_fetches_only_what_changed(project, place):
    settings = project.with_settings(f"data.history={place.url}/past").settings
    for day in (1, 2, 3):
        place.put(f"past/{day}.csv", sample_rows(10, seed=day))
    place.put("past/_SUCCESS", b"")
    untouched = history_of(settings).files[0].stat()
    place.put("past/2.csv", sample_rows(15, seed=4))
    place.system.rm_file(f"{place.root}/past/3.csv")
    history = history_of(settings)
    assert {id.split("-")[0] for id in history.table.ids} == {"1", "4"} and len(history.table) == 25
    assert history.files[0].stat().st_ino == untouched.st_ino
    assert len(history_of(project.with_settings(f"data.history={place.url}/past/[2-9]*.csv").settings).table) == 15
    with pytest.raises(InputError, match="absent names no file"):
        history_of(project.with_settings(f"data.history={place.url}/absent").settings)


def test_exports_go_to_the_url_and_to_no_local_folder(project, place):
    project.decide(sample_rows(9, seed=1))
    before = set(project.folder.iterdir())
    assert project.run("audit", "export", "-o", f"{place.url}/out/rows.parquet").exit_code == 0
    assert len(pd.read_parquet(io.BytesIO(place.get("out/rows.parquet")))) == 9
    assert project.run("report", "-o", f"{place.url}/out/report.html").exit_code == 0
    assert b"<html" in place.get("out/report.html") and set(project.folder.iterdir()) == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["audit", "export", "-o", "nosuch://bucket/out.csv"], "Protocol not known"),
        (["audit", "export", "-o", "gs://bucket/out.csv"], "gcsfs"),
        (["status", "--set", "workspace=s3://bucket/workspace"], "not a URL"),
        (["evaluate", "--out", "s3://bucket/results"], "not a URL"),
        (["init", "sftp://me:hunter2@127.0.0.1/rows.csv", "--force"], "holds a secret"),
    ],
)
def test_a_url_that_cannot_serve_is_refused(project, arguments, said):
    before = set(project.folder.iterdir())
    outcome = project.run(*arguments)
    assert outcome.exit_code == 2 and said in outcome.stderr and "hunter2" not in outcome.stderr
    assert set(project.folder.iterdir()) == before


@pytest.mark.parametrize("name", ["../../up.csv", "a//b.csv", "x" * 300 + ".csv", "https://me:key@host/a.csv?sig=key"])
def test_no_name_leads_out_of_the_folder_of_copies(tmp_path, name):
    path = copy_path(tmp_path, Store("memory://rows", "the URL"), name)
    assert path.resolve().is_relative_to(tmp_path / "memory") and path.suffix == ".csv"
    assert len(path.name) < 255 and "key" not in str(path.relative_to(tmp_path))


@pytest.mark.slow
def test_a_project_on_s3_decides_as_one_on_a_disk_does(cppcoad, bucket, tmp_path):
    exports = []
    for name, place, at in (("a", bucket, bucket.url), ("b", Place(f"file://{tmp_path}/disk"), tmp_path / "disk")):
        (tmp_path / name).mkdir()
        for protocol, part in sample_rows(3000, seed=0).groupby("protocol"):
            place.put(f"past/protocol={protocol}/part-0.parquet", part.drop(columns="protocol").to_parquet())
        place.put("twin.csv", sample_rows(1500, seed=1, anomaly_rate=0))
        place.put("inbox/first.csv", sample_rows(200, seed=2))
        place.put("named.csv", sample_rows(100, seed=3))
        place.put("nominal.csv", sample_rows(900, seed=4, anomaly_rate=0))
        place.put("holdout.csv", sample_rows(900, seed=5, anomaly_rate=0))
        place.put("verdicts.csv", sample_rows(100, seed=3)[["id", "attack"]])
        settings = [f"--set=sources.stream.inbox={at}/inbox", f"--set=model.twin={at}/twin.csv"]
        for command in (
            ["init", f"{at}/past", "--label=attack", "--context=protocol", "--id=id", *settings],
            ["train"],
            ["detect"],
            ["add-nominal", f"{at}/nominal.csv"],
            ["detect", f"{at}/named.csv"],
            ["calibrate", f"{at}/holdout.csv"],
            ["label", f"{at}/verdicts.csv"],
            ["audit", "replay"],
            ["audit", "export", "-o", f"{at}/out.csv"],
        ):
            outcome = cppcoad(*command, cwd=tmp_path / name)
            assert outcome.exit_code == 0, (command, outcome.stderr)
        assert sorted(path.name for path in (tmp_path / name).iterdir()) == ["cppcoad-workspace", "cppcoad.yaml"]
        exports.append(pd.read_csv(io.BytesIO(place.get("out.csv"))).drop(columns="decided_at"))
    pd.testing.assert_frame_equal(*exports)
    assert len(exports[0]) == 300 and exports[0].alarm.any()


@pytest.mark.slow
def test_more_objects_than_a_page_holds(project, bucket):
    rows, project = sample_rows(PAGE + 30, seed=1), with_inbox(project, bucket)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda at: bucket.put(f"inbox/{at}.csv", rows[at : at + 1]), range(len(rows))))
    assert len(open_source(project.settings, "stream").arrivals()) == len(rows)
    history = history_of(project.with_settings(f"data.history={bucket.url}/inbox").settings)
    assert list(history.table.ids) == list(rows.id)

    # The store lists by spelling, so these three come on the second page, and one on the first.
    waiting = [0, 997, 998, 999]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda at: bucket.put(f"inbox/{at}.csv.part", b"x"), range(PAGE + 30)))
    bucket.system.rm([f"{bucket.root}/inbox/{at}.csv" for at in range(len(rows)) if at not in waiting])
    assert bucket.names("inbox").index("997.csv") > PAGE
    project.decide()
    assert list(project.decisions().id) == list(rows.id[waiting]) and project.decide() == []


@pytest.mark.slow
def test_a_missing_bucket_is_no_empty_inbox_and_is_not_created(project, bucket):
    assert with_inbox(project, bucket).decide() == []
    mistyped = project.with_settings("sources.stream.inbox=s3://mistyped/inbox")
    open_source(mistyped.settings, "stream").set_up()
    with pytest.raises(SourceError, match=r"s3://mistyped/inbox cannot be read.*sources\.stream\.inbox"):
        mistyped.decide()
    assert not bucket.system.exists("mistyped")


@pytest.mark.slow
def test_wrong_credentials_are_named(project, bucket, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    type(bucket.system).clear_instance_cache()
    try:
        with pytest.raises(InputError, match="AWS_SECRET_ACCESS_KEY"):
            mirrored(project.settings, f"{bucket.url}/past.csv", "data.history")
    finally:
        type(bucket.system).clear_instance_cache()


@pytest.mark.slow
def test_an_outage_at_any_point_loses_nothing(project, bucket, s3_server, monkeypatch):
    project = with_inbox(project, bucket).with_settings("data.id=null")
    monkeypatch.setattr(type(bucket.system), "retries", 1)
    for day in (1, 2):
        bucket.put(f"inbox/{day}.csv", sample_rows(5, seed=day))
    backlog = Backlog(project.settings, project.ledger)
    batch = backlog.fetch()
    s3_server.stop()
    try:
        assert BatchProcessor(project.settings, project.ledger).process(batch)["outcome"] == "decided"
        with pytest.raises(SourceError, match="try again"):
            backlog.fetch()
    finally:
        s3_server.start()
    assert [outcome["outcome"] for outcome in project.decide()] == ["duplicate", "decided"]
    assert len(project.decisions()) == 10 and bucket.names("inbox") == ["done/1.csv", "done/2.csv"]


def test_an_archive_at_a_url_is_read_verified_and_thinned(project, place, monkeypatch):
    monkeypatch.setattr("tasks.ledger.archive.reading._READ_WHOLE", 0)
    project = project.with_settings(f"stores.archive={place.url}/cold")
    project.decide(sample_rows(200, seed=1))
    before = project.decisions()
    assert project.archive()["decisions"] == 200
    pd.testing.assert_frame_equal(project.decisions(), before)
    assert project.run("audit", "show", "1-7", "--json").json["input"]["port"]
    assert project.run("audit", "replay", "--json").json["decisions"] == 200
    project.archive("archive.drop_inputs_after=0s")
    notice, decisions, records = place.names("cold/default")
    assert notice == "README.txt" and records.startswith("records/") and project.run("audit", "verify").exit_code == 0
    place.put(f"cold/default/{decisions}", place.get(f"cold/default/{decisions}")[::-1])
    assert f"{decisions} was changed" in project.run("audit", "verify").stdout
    place.system.rm_file(f"{place.root}/cold/default/{decisions}")
    assert f"{decisions} is missing" in project.run("audit", "export").stderr


@pytest.mark.slow
def test_an_archive_that_refuses_us_takes_nothing_from_the_ledger_and_is_not_called_tampered(project, bucket):
    def locked_out(*command):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
            fsspec.get_filesystem_class("s3").clear_instance_cache()
            outcome = project.run(*command)
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        assert outcome.exit_code == 1 and "Check the credentials" in outcome.stderr and not outcome.stdout

    project = project.with_settings(f"stores.archive={bucket.url}", "archive.after=0s")
    project.decide(sample_rows(20, seed=1))
    locked_out("audit", "archive")
    assert project.archive()["decisions"] == 20
    locked_out("audit", "verify")
