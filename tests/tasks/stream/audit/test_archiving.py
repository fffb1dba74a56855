"""Archived decisions read as they did in the ledger, and the chain still covers them."""

import io
import shutil
import time

import pandas as pd
import pytest
import sqlalchemy as sa

from cppcoad.errors import InputError
from tasks.base.inputs import Inputs
from tasks.ledger.archive import reading as archive
from tasks.ledger.archive.store import ArchiveError
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.sealing import pruning
from tasks.ledger.sealing import writing as archive_writing
from tasks.ledger.wording.times import describe_moment
from tasks.models.tables.learning import with_verdicts
from tasks.operations.health.status import stream_status
from tasks.operations.publishing import publish
from tasks.stream.audit import archiving
from tasks.stream.audit.export import Filters, export
from tasks.stream.audit.replay import replay
from tasks.stream.audit.show import show_decision
from tasks.stream.audit.verify import reanchor, verify
from tasks.stream.review.labelling import apply_labels, give_verdict
from tasks.stream.review.queue import review_queue
from tests.samples import history_of, sample_rows, tamper

DROP = "archive.drop_inputs_after=0s"
ODD_IDS = ["=1+1", "nul\0", "Ünï" * 300]


def busy(project):
    """Three batches of 100 rows: with labels, with times and odd ids, and with an id that came before."""
    first, second, third = (sample_rows(100, seed, anomaly_rate=0.2) for seed in (1, 2, 3))
    second.loc[:2, "id"], third.loc[0, "id"] = ODD_IDS, "1-5"
    timed = second.drop(columns="attack").assign(at=pd.date_range("2026-01-01", periods=100, freq="min"))
    project.decide(first)
    timed.to_parquet(project.folder / "timed.parquet")
    project.with_settings("data.time=at").decide(project.folder / "timed.parquet")
    project.decide(third.drop(columns="attack"))
    give_verdict(project.settings, project.ledger, "1-7", 1 - int(first["attack"][7]))
    for label in (1, None):
        give_verdict(project.settings, project.ledger, "2-9", label)
    return project


def audited(project):
    """All that an auditor can ask for."""
    filters = [
        Filters(),
        Filters(alarms_only=True, contexts=["UDP"]),
        Filters("2026-01-01T00:10", "2026-01-01T00:20", "time"),
        Filters(since="2020-01-01"),
        Filters(since="2999-01-01"),
    ]
    with project.ledger.reading() as view:
        exports = [io.BytesIO() for _ in range(2 * len(filters))]
        for at, output in enumerate(exports):
            export(view, filters[at // 2], ("csv", "jsonl")[at % 2], output)
        shown = [
            show_decision(project.settings, view, id, None, True) for id in ["1-5", "1-7", "2-9", "2-99", *ODD_IDS]
        ]
        replays = [replay(project.settings, view, first) for first in (1, 2, 3)]
    return [output.getvalue() for output in exports], [{**each, "archived": None} for each in shown], replays


def folder_of(project):
    return project.settings.home / "archive" / "default"


def live_rows(project):
    with project.ledger.reading() as view:
        return view.row_counts()


@pytest.fixture
def small_segments(monkeypatch):
    """A segment for each batch, with several row groups that are fetched by slices."""
    monkeypatch.setattr(archiving, "_MOST_STEPS", 1)
    monkeypatch.setattr(archive_writing, "_GROUP_ROWS", 32)
    monkeypatch.setattr(archive_writing, "_GROUP_BYTES", 1)
    monkeypatch.setattr(archive, "_READ_WHOLE", 0)


@pytest.fixture(scope="module")
def archived_once(trained, tmp_path_factory):
    project = busy(trained.copy(tmp_path_factory.mktemp("archived") / "project"))
    project.archive()
    project.decide(sample_rows(50, seed=4))
    return project


@pytest.fixture
def archived(archived_once, tmp_path):
    """The three batches of `busy` are in one segment, and a fourth is live."""
    return archived_once.copy(tmp_path / "archived")


def test_an_audit_finds_what_it_found_before_and_the_stream_goes_on(new_on_each_database, small_segments):
    project, untouched = (busy(new_on_each_database(name)) for name in ("project", "untouched"))
    before, head = audited(project), verify(project.ledger)["head"]
    result = project.archive()
    assert (result["decisions"], result["segments"], result["live_decisions"]) == (300, 3, 0)
    assert audited(project) == before and before[1][0]["earlier_steps"] == [6] and before[2][0]["ok"]
    assert live_rows(project)["decisions"] == live_rows(project)["parts"] == 0
    assert verify(project.ledger, head)["problems"] == []

    for each in (project, untouched):
        each.decide(sample_rows(50, seed=4))
        give_verdict(each.settings, each.ledger, "2-50", 1)
        assert each.decide(each.folder / "batches/1.csv")[0]["outcome"] == "duplicate"
    pd.testing.assert_frame_equal(*(each.decisions().drop(columns="decided_at") for each in (project, untouched)))
    assert project.ledger.state().totals == untouched.ledger.state().totals
    pruning.vacuum(project.ledger)
    assert project.archive()["decisions"] == 50 and verify(project.ledger)["problems"] == []
    for table in ("records", "pool", "archived_batches"):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), project.ledger.engine.begin() as connection:
            connection.exec_driver_sql(f"DELETE FROM {table}")


def test_each_age_takes_only_what_is_older(project, monkeypatch):
    day = 86400
    for number, age in enumerate((30, 29.5, 20, 10, 1), start=1):
        at = describe_moment(time.time() - age * day)
        with monkeypatch.context() as then:
            for module in ("tasks.ledger.ledger", "tasks.stream.detection.batch"):
                then.setattr(f"{module}.now", lambda at=at: at)
            project.decide(sample_rows(20, seed=number))
    aged = project.with_settings("archive.after=1w", "archive.drop_inputs_after=25d")
    planned = aged.run("audit", "archive", "--dry-run", "--json").json
    assert not folder_of(project).exists()
    done = aged.run("audit", "archive", "--json").json
    assert done == planned | {"bytes": done["bytes"]}
    assert (done["decisions"], done["segments"], done["dropped_inputs"], done["live_decisions"]) == (80, 3, 40, 20)
    assert "No decision in the live ledger is old enough" in aged.run("audit", "archive").stdout
    with project.ledger.reading() as view:
        since = view.archive.sealed[1]["until"]
        assert export(view, Filters(since=since), "csv", io.BytesIO()) == 60
    told = aged.run("audit", "archive", "--older-than", "1h", "--vacuum").stdout
    assert "Moved 20 decisions" in told and "keeps 0 decisions" in told
    status = project.run("status", "--json").json
    assert status["last_runs"]["archive"]["succeeded"] and status["records_behind"] == {"alerts": 0, "mlflow": 0}
    assert len(pd.read_parquet(folder_of(project) / "decisions")) == 100


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ([], "set archive.after"),
        (["--older-than", "6m"], "such as 90d"),
        *(
            (["--older-than", "0s", "--set", f"stores.archive={place}"], "no lasting place")
            for place in ("memory://x", "s3:/bucket/x", "s3//bucket", "simplecache::memory://x")
        ),
        (["--older-than", "0s", "--set", "stores.archive=${NOT_SET}"], "NOT_SET"),
        (["--set", "archive.drop_inputs_after=90"], "such as 90d"),
        (["--set", "archive.after=9d", "--set", "archive.drop_inputs_after=1w"], "must not be longer"),
    ],
)
def test_an_age_or_a_place_that_could_be_misread_is_refused(archived, arguments, cure):
    outcome = archived.run("audit", "archive", *arguments)
    assert outcome.exit_code == 2 and cure in outcome.stderr and live_rows(archived)["decisions"] == 50


def test_two_ledgers_do_not_share_an_archive(archived, monkeypatch):
    notice = folder_of(archived) / "README.txt"
    notice.write_text(notice.read_text()[:-5])
    monkeypatch.setenv("PLACE", str(notice.parents[1]))
    with pytest.raises(ArchiveError, match="archive of another ledger"):
        archived.with_settings("stores.archive=${PLACE}").archive()


def test_a_batch_stays_until_the_webhook_has_heard_of_it(project, webhook):
    project = project.with_settings("alerts.webhook=${HOOK}")
    project.decide(sample_rows(100, seed=1))
    assert project.archive()["decisions"] == 0
    publish(project.settings, project.ledger)
    assert project.archive()["decisions"] == 100 and "alarms" in [alert["event"] for alert in webhook.accepted]


def test_an_archived_decision_takes_a_verdict_before_a_history_row_with_its_id(project):
    project = project.with_settings("review.learn=true")
    project.decide(sample_rows(10, seed=1).drop(columns="attack").assign(id=[f"0-{row}" for row in range(10)]))
    project.archive()
    counts = [give_verdict(project.settings, project.ledger, id, 1)["on_history"] for id in ("0-5", "history:0-5")]
    assert counts == [0, 1] and project.decisions()["label"][5] == 1


def test_the_live_ledger_stops_growing_on_a_steady_stream(new_project):
    def sizes(project, archives):
        for seed in range(1, 7):
            project.decide(sample_rows(1000, seed))
            yield (project.settings.home / "ledger.db").stat().st_size
            if archives:
                project.archive()

    steady, growing = (list(sizes(new_project(str(archives)), archives)) for archives in (True, False))
    assert steady[-1] - steady[1] < 0.05 * (growing[-1] - growing[1])


def test_dropped_inputs_are_on_the_record_and_the_rest_still_replays(archived):
    before = archived.decisions()
    assert archived.archive(DROP, "archive.after=null")["dropped_inputs"] == 350
    assert not list(folder_of(archived).glob("inputs/*"))
    pd.testing.assert_frame_equal(archived.decisions(), before)
    archived.decide(sample_rows(50, seed=5))
    assert "The inputs up to step 350 were dropped" in archived.run("audit", "verify").stdout
    replayed = archived.run("audit", "replay", "--json").json
    assert (replayed["ok"], replayed["decisions"], replayed["skipped"]) == (True, 50, 350)
    told = archived.run("audit", "show", "1-7", "--explain").stdout
    assert "Dropped for its age" in told and "Threshold" in told and "Imputed" not in told
    assert archived.run("report").exit_code == 0


def test_under_bh_replay_goes_on_from_the_next_record_of_the_rule(project):
    project = project.with_settings("detection.rule=bh", "detection.method=c-pp-screen")
    project.decide(sample_rows(300, seed=1))
    project.archive(DROP)
    project.decide(*(sample_rows(size, seed) for seed, size in enumerate([100, 9800, 100], start=2)))
    with project.ledger.reading() as view:
        replayed = replay(project.settings, view)
    assert (replayed["ok"], replayed["decisions"], replayed["skipped"]) == (True, 9900, 400)


def test_verdicts_on_archived_rows_count_and_teach_until_the_inputs_are_dropped(project, caplog):
    def status_and_lesson():
        with project.ledger.reading() as view:
            history = with_verdicts(settings, view, history_of(settings), Inputs.of_settings(settings))
            return stream_status(settings, view)["spot_checks"], history.review.seen["digest"], len(history.table)

    project, rows = project.with_settings("review.learn=true"), sample_rows(200, seed=1, anomaly_rate=0.3)
    settings = project.settings
    project.decide(rows[:20], rows[20:].drop(columns="attack"))
    asked = [item["id"] for item in review_queue(settings, project.ledger, 100)["items"]]
    early, late = asked[:40], asked[40:60]
    apply_labels(settings, project.ledger, project.write("verdicts.csv", rows[rows["id"].isin(early)]))
    before = status_and_lesson()
    project.archive()
    assert status_and_lesson() == before and before[0]["rows"] >= 10 and before[2] == 4060
    assert review_queue(settings, project.ledger, 10)["items"] == []

    counts = apply_labels(settings, project.ledger, project.write("late.csv", rows[rows["id"].isin(late)]))
    assert counts["new"] == 20 and status_and_lesson()[2] == 4080
    project.archive(DROP)
    assert status_and_lesson()[2] == 4000 and "Training does without 80 labelled rows" in caplog.text


@pytest.mark.parametrize("part", ["decisions", "inputs", "records", "incidents"])
@pytest.mark.parametrize("how", ["is missing", "was changed"])
def test_a_file_that_is_changed_or_gone_is_found_and_the_rest_is_still_checked(archived, part, how):
    (file,) = folder_of(archived).glob(f"{part}/*")
    content = bytearray(file.read_bytes())
    content[40] ^= 1
    file.unlink() if how == "is missing" else file.write_bytes(content)
    (problem,) = verify(archived.ledger)["problems"]
    assert f"{file.name} {how}" in problem
    tamper(archived, "UPDATE decisions SET alarm = 1 - alarm WHERE step = 333")
    assert "steps 301 to 350 differ" in verify(archived.ledger)["problems"][1]
    with pytest.raises(ArchiveError, match="Restore it from a backup"):
        audited(archived)


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM archived_batches",
        "UPDATE archived_batches SET digest = digest + 1",
        "UPDATE archived_batches SET at = ''",
        "DELETE FROM incidents",
        "UPDATE kept_decisions SET body = replace(body, '2-', '3-')",
        "DELETE FROM records WHERE seq = (SELECT min(seq) FROM records WHERE kind = 'batch')",
        "DELETE FROM records WHERE kind = 'archive'",
        "UPDATE records SET body = '{' WHERE kind = 'archive'",
        "UPDATE records SET body = replace(body, '\"last_step\":300', '\"last_step\":350') WHERE kind = 'archive'",
        "UPDATE decisions SET step = 7 WHERE step = 350",
    ],
)
def test_tampering_with_what_stays_of_a_segment_is_caught(archived, statement):
    tamper(archived, statement)
    assert verify(archived.ledger)["problems"]


def test_forged_files_are_caught_even_if_they_are_sealed(project, monkeypatch):
    """Whoever can append a record still cannot change what the earlier ones say."""
    stored = archive_writing.stored_decisions

    def without_alarms(*arguments):
        rows = stored(*arguments)
        return rows.set_column(rows.column_names.index("alarm"), "alarm", [[0] * len(rows)])

    busy(project)
    monkeypatch.setattr(archive_writing, "stored_decisions", without_alarms)
    with pytest.raises(LedgerError, match=r"decisions of steps 1 to 100 differ.*nothing more is archived"):
        project.archive()
    assert live_rows(project)["decisions"] == 300 and verify(project.ledger)["ok"]
    monkeypatch.setattr(archiving, "segment_problems", lambda *_: iter(()))
    project.archive()
    assert "decisions of steps 1 to 100 differ" in verify(project.ledger)["problems"][0]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE parts SET reasons = '{}'",
        "UPDATE incidents SET at = ''",
        "INSERT INTO parts VALUES (1, 305, 1, '', '')",
        "UPDATE decisions SET z = 'text' WHERE step = 307",
        "UPDATE records SET at = 'never' WHERE kind = 'part'",
        "UPDATE records SET body = '' WHERE kind = 'part'",
    ],
)
def test_archiving_does_not_cover_up_tampering(archived, statement):
    tamper(archived, statement)
    with pytest.raises(LedgerError, match="audit verify"):
        archived.archive()
    assert live_rows(archived)["decisions"] == 50 and not verify(archived.ledger)["ok"]


def test_the_live_stream_needs_no_archive_and_a_moved_one_is_found_again(archived):
    publish(archived.settings, archived.ledger)
    shutil.move(folder_of(archived).parent, archived.folder / "cold")
    assert archived.run("detect", archived.write("new.csv", sample_rows(20, seed=5))).exit_code == 0
    assert archived.run("status", "--json").json["records_behind"]["mlflow"] == 0
    assert archived.decide(archived.folder / "batches/1.csv")[0]["number"] == 1
    for command in (["alarms"], ["review", "next"], ["audit", "show", "5-1"], ["label", "--id", "5-1", "--nominal"]):
        assert archived.run(*command).exit_code == 0, command
    for command in (["audit", "show", "1-7"], ["audit", "export"], ["audit", "archive", "--older-than", "0s"]):
        outcome = archived.run(*command)
        assert outcome.exit_code == 1 and "stores.archive" in outcome.stderr, command
    assert "Archiving failed" in " ".join(archived.run("status", "--json").json["urgent"])

    moved = archived.with_settings("stores.archive=cold")
    assert moved.run("audit", "archive", "--older-than", "0s").exit_code == moved.run("audit", "verify").exit_code == 0
    assert not moved.run("status", "--json").json["problems"]


def test_a_ledger_restored_from_before_the_inputs_were_dropped_can_go_on(archived, tmp_path):
    ledger = archived.settings.home / "ledger.db"
    shutil.copy(ledger, tmp_path / "backup.db")
    archived.archive(DROP)
    shutil.copy(tmp_path / "backup.db", ledger)
    reanchor(archived.ledger, "restored")
    assert "inputs" in verify(archived.ledger)["problems"][0]
    (folder_of(archived) / "inputs/000000000301-000000000320-0123456789abcdef.parquet").write_text("left over")
    archived.archive(DROP)
    assert verify(archived.ledger)["problems"] == [] and not list(folder_of(archived).glob("inputs/*"))


def test_an_unknown_id_is_still_refused(archived):
    with archived.ledger.reading() as view, pytest.raises(InputError, match="No decision has the id"):
        show_decision(archived.settings, view, "1-x", None, False)
