import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector, InputError
from cppcoad.scoring.forest import Forest
from tasks.stream.audit.verify import verify
from tasks.stream.detection import chunks
from tasks.stream.detection.epochs import start_epoch
from tasks.stream.detection.holding import quarantined_files, waiting_files
from tasks.stream.review.nominal import add_nominal_file
from tests.samples import sample_rows

FRESH = ("calibration.mode=fresh", "calibration.size=200")
SUPPLIED = (*FRESH, "sources.nominal.callable=tests.samples:nominal_rows")


def decisions_of(project):
    return project.decisions().drop(columns=["batch", "decided_at"])


@pytest.mark.parametrize("mode", [(), SUPPLIED], ids=["reuse", "fresh"])
def test_batch_sizes_and_restarts_change_no_decision(new_on_each_database, mode, monkeypatch):
    rows = sample_rows(250, seed=1)
    whole, cut, chunked = (new_on_each_database(name).with_settings(*mode) for name in ("whole", "cut", "chunked"))
    whole.decide(rows)
    for piece in (rows[:1], rows[1:90], rows[90:]):
        cut.decide(piece)
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    chunked.decide(rows)
    assert whole.decisions().alarm.any()
    for other in (cut, chunked):
        pd.testing.assert_frame_equal(decisions_of(other), decisions_of(whole), check_exact=True)


def test_the_pipeline_decides_as_the_library_does(project):
    def typed(rows):
        return rows.assign(secure=rows["secure"] == "yes").drop(columns="attack")

    history, rows = sample_rows(4000, seed=0), sample_rows(300, seed=1)
    detector = Detector(context="protocol", id="id", score=Forest(trees=10)).fit(typed(history), history["attack"])
    expected = detector.detect(typed(rows))
    project.decide(rows)
    found = project.decisions()[list(expected)].astype(expected.dtypes)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_labels_column_order_and_extra_columns_change_no_decision(new_project):
    rows = sample_rows(200, seed=1)
    plain, other = new_project("plain"), new_project("other")
    plain.decide(rows.drop(columns="attack"))
    other.decide(rows.assign(attack=1 - rows["attack"], note="anything").iloc[:, ::-1])
    pd.testing.assert_frame_equal(decisions_of(plain).drop(columns="label"), decisions_of(other).drop(columns="label"))


def test_a_file_or_a_row_sent_twice_is_decided_once(on_each_database):
    rows = sample_rows(100, seed=1)
    first, again, overlapping = on_each_database.decide(rows[:60], rows[:60], rows[40:])
    assert (first["outcome"], again["outcome"]) == ("decided", "duplicate")
    assert (overlapping["rows"], overlapping["repeated_rows"]) == (40, 20)
    assert on_each_database.decisions().id.tolist() == rows.id.tolist()


def test_repeated_rows_are_found_in_any_chunk_and_do_not_count_in_its_checks(on_each_database, monkeypatch):
    rows = sample_rows(600, seed=1)
    rows.loc[:199, "errors"] = np.nan
    on_each_database.with_settings("missing.mcar=warn").decide(rows[:200])
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    (outcome,) = on_each_database.decide(pd.concat([rows[200:350], rows[:200], rows[350:]]))
    assert (outcome["rows"], outcome["repeated_rows"], outcome["failed_checks"]) == (400, 200, [])
    assert on_each_database.decisions().id.tolist() == rows.id.tolist()


def test_odd_rows_are_decided_by_the_stated_rules(on_each_database):
    rows = sample_rows(6, seed=1, anomaly_rate=0)
    rows["protocol"] = ["icmp", "", " TCP ", "tcp", "tcp", "udp"]
    rows.loc[3, "port"], rows.loc[4, "load"], rows.loc[5, "delay"] = "unheard of", np.inf, -1e308
    assert on_each_database.decide(rows)[0]["without_guarantee"] == 2
    found = on_each_database.decisions()
    assert found.context.tolist() == ["icmp", "(blank)", "tcp", "tcp", "tcp", "udp"]
    assert found.guarantee.tolist() == ["none"] * 2 + ["empirical"] * 4
    assert found.alarm.tolist()[4:] == [1, 1]


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda rows: rows.drop(columns=["load", "delay"]), "delay"),
        (lambda rows: rows[:0], "no rows"),
        (lambda rows: rows.assign(load=[*rows["load"][:-1], "high"]), "high"),
        (lambda rows: rows.assign(errors=rows["errors"].where(rows["delay"] < 0)), "errors"),
    ],
    ids=["missing column", "no rows", "unreadable value", "not MCAR"],
)
def test_a_bad_batch_is_quarantined_whole_and_the_next_goes_on(on_each_database, spoil, named, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 200)
    bad, good = on_each_database.decide(spoil(sample_rows(300, seed=1)), sample_rows(10, seed=2))
    assert bad["outcome"] == "quarantined" and named in bad["reason"]
    assert good["first_step"] == 1 and len(on_each_database.decisions()) == 10
    assert len(quarantined_files(on_each_database.settings)) == 1
    assert verify(on_each_database.ledger)["ok"]


def test_under_warn_a_failed_check_is_recorded_and_the_batch_decided(project):
    rows = sample_rows(300, seed=1)
    rows["errors"] = rows["errors"].where(rows["delay"] < 0)
    (outcome,) = project.with_settings("missing.mcar=warn").decide(rows)
    assert outcome["rows"] == 300
    assert {check["name"] for check in outcome["failed_checks"]} == {"mcar", "missing_rates"}


def test_a_dry_pool_leaves_batches_waiting_in_order_until_the_rows_it_asked_for_come(on_each_database):
    project = on_each_database.with_settings(*FRESH, "calibration.early_stopping=false")
    first, second = project.decide(sample_rows(60, seed=1), sample_rows(1, seed=2))
    assert (first["outcome"], second["outcome"]) == ("waiting", "waiting")
    assert project.decisions().empty and len(waiting_files(project.settings)) == 2

    spare = sample_rows(12_000, seed=3, anomaly_rate=0)
    asked = pd.concat(spare[spare.protocol == name].head(count) for name, count in first["needed"].items())
    add_nominal_file(project.settings, project.ledger, project.write("nominal.csv", asked))
    assert project.decide()[0]["rows"] == 60


def test_no_fresh_row_serves_twice_even_across_methods_and_modes(project):
    project.decide(sample_rows(30, seed=1))
    reused_until = project.ledger.state().pool_size
    for seed, method in enumerate(["c-pp-coad", "coad", "c-pp-screen"], start=2):
        project.with_settings(*SUPPLIED, f"detection.method={method}").decide(sample_rows(40, seed))
    with project.ledger.reading() as view:
        pool = pd.read_sql("SELECT position, context FROM pool ORDER BY position", view.connection)
    used = []
    for row in project.decisions().query("batch > 1 and rows_used > 0").itertuples():
        store = pool if row.batch == 3 else pool[pool.context == row.context]
        used += store.position[store.position >= row.pool_start].head(row.rows_used).tolist()
    assert len(used) == len(set(used)) > 500 and min(used) >= reused_until


@pytest.mark.parametrize("change", ["alpha=0.2", "delta=0.9", "eta=2", "zeta=lord", "rule=addis", "method=po-coad"])
def test_new_terms_need_a_recorded_epoch(project, change):
    project.decide(sample_rows(100, seed=1))
    changed = project.with_settings(f"detection.{change}")
    with pytest.raises(InputError, match="cppcoad epoch"):
        changed.decide(sample_rows(10, seed=2))
    assert start_epoch(changed.ledger, changed.settings, "a test")["first_step"] == 101
    assert changed.ledger.state().threshold_state == {}
    assert changed.decide(sample_rows(10, seed=2))[0]["rows"] == 10


def test_drift_is_signalled_marks_decisions_and_shows_in_status(project):
    assert project.decide(sample_rows(3000, seed=1))[0]["drift"] == []
    (shifted,) = project.decide(sample_rows(1500, seed=2, shift=2.5))
    signals = {(signal["context"], signal["monitor"]) for signal in shifted["drift"]}
    assert signals == {(context, monitor) for context in ("tcp", "udp") for monitor in ("pool", "twin")}
    drifting = project.decisions().drift
    assert not drifting[:3000].any() and drifting[-500:].all()
    assert "guarantee is in doubt" in project.run("status").stdout


def test_as_many_anomalies_as_the_history_had_are_no_drift(project):
    project = project.with_settings("stream=attacked")
    project.write("history/first.csv", sample_rows(4000, seed=0, anomaly_rate=0.45))
    project.run("train")
    assert project.decide(sample_rows(3000, seed=1, anomaly_rate=0.45))[0]["drift"] == []
    assert project.with_settings("drift.anomaly_share=0.2").decide(sample_rows(3000, 2, anomaly_rate=0.45))[0]["drift"]


def test_a_batch_with_a_context_for_every_row_is_refused(project):
    rows = sample_rows(1100, seed=1)
    assert "the limit is 1,000" in project.decide(rows.assign(protocol=rows["id"]))[0]["reason"]


def test_status_shows_a_batch_that_waits_in_the_inbox(project):
    project.write("inbox/rows.csv", sample_rows(99, seed=1))
    project.with_settings("calibration.mode=fresh").decide()
    assert project.run("status", "--json").json["waiting"] == ["rows.csv"]
    project.decide()
    assert project.run("status", "--json").json["waiting"] == []
