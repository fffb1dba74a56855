import pytest
import sqlalchemy as sa

from cppcoad import InputError
from tasks.stream.audit.replay import replay
from tasks.stream.review.nominal import add_nominal_file
from tests.samples import nominal_rows, sample_rows

FRESH = ("calibration.mode=fresh", "calibration.size=1000")
CALLS = []


def counting_source(context, count, start):
    CALLS.append(count)
    return nominal_rows(context, count, start)


def failing_source(context, count, start):
    if start > 700:
        raise ConnectionError("the lab is closed")
    return nominal_rows(context, count, start)


@pytest.fixture
def counted(project, request):
    CALLS.clear()
    return project.with_settings(*FRESH, f"sources.nominal.callable={request.module.__name__}:counting_source")


def add(project, rows):
    return add_nominal_file(project.settings, project.ledger, project.write("nominal.csv", rows))


def test_only_nominal_rows_that_are_new_to_model_and_pool_are_added(on_each_database):
    new = sample_rows(200, seed=1)
    assert add(on_each_database, new)["added"] == (new.attack == 0).sum()
    assert add(on_each_database, new)["file_seen_before"]
    assert add(on_each_database, new[::-1])["skipped"]["known"] == (new.attack == 0).sum()
    history = add(on_each_database, sample_rows(4000, seed=0))
    assert history["added"] == 0 and history["skipped"]["fitted"] > 2000


def test_a_new_context_has_the_guarantee_once_it_has_calibration_rows(project):
    add(project, sample_rows(500, seed=1, anomaly_rate=0).assign(protocol="icmp"))
    project.decide(sample_rows(20, seed=2).assign(protocol="icmp"))
    assert set(project.decisions().guarantee) == {"empirical"}


def test_a_source_is_called_only_when_the_gate_asks_and_in_growing_pieces(counted):
    screened = counted.with_settings("detection.method=c-pp-screen")
    screened.decide(sample_rows(30, seed=1, anomaly_rate=0, shift=-1))
    assert not screened.decisions().queried.any() and CALLS == []

    screened.decide(sample_rows(4, seed=2, anomaly_rate=1).assign(protocol="tcp"))
    spent = screened.decisions().rows_used.sum()
    assert spent > 2000 and sum(CALLS) < spent
    assert min(CALLS) <= 32 < max(CALLS)


def test_rows_already_delivered_are_kept_when_the_source_fails(project, request):
    project = project.with_settings(*FRESH, f"sources.nominal.callable={request.module.__name__}:failing_source")
    before = project.ledger.state().pool_size
    with pytest.raises(InputError, match="the lab is closed"):
        project.decide(sample_rows(4, seed=2, anomaly_rate=1))
    assert project.ledger.state().pool_size > before and project.decisions().empty


@pytest.mark.parametrize("mode", [FRESH, ()], ids=["fresh", "reuse"])
def test_a_nominal_inbox_is_opened_when_the_gate_asks(project, mode):
    project = project.with_settings(*mode, "sources.nominal.inbox=nominal", "sources.nominal.settle_seconds=0")
    project.write("nominal/1.csv", sample_rows(5, seed=5).drop(columns="load"))
    project.write("nominal/2.csv", sample_rows(3000, seed=6, anomaly_rate=0))
    before = project.ledger.state().pool_size
    project.with_settings("detection.method=c-pp-screen").decide(sample_rows(30, seed=1, anomaly_rate=0, shift=-1))
    assert project.ledger.state().pool_size == before

    assert project.decide(sample_rows(1, seed=2, anomaly_rate=1, shift=3))[0]["rows_used"] >= 1000
    assert project.ledger.state().pool_size == before + 3000
    assert (project.folder / "nominal/done/2.csv").exists()
    assert "load" in (project.folder / "nominal/unreadable/1.csv.reason.txt").read_text()
    with project.ledger.reading() as view:
        assert replay(project.settings, view)["ok"]


def test_a_nominal_query_is_read_no_further_than_needed_and_never_twice(project):
    rows = sample_rows(9000, seed=6, anomaly_rate=0).assign(protocol="tcp", seen=[row // 100 for row in range(9000)])
    rows.to_sql("checked", sa.create_engine(f"sqlite:///{project.folder}/lab.db", poolclass=sa.NullPool), index=False)
    source = {"sql": "sqlite:///lab.db", "query": "SELECT * FROM checked", "watermark": "seen"}
    project = project.with_settings(*FRESH, *(f"sources.nominal.{name}={value}" for name, value in source.items()))
    for seed in (1, 2):
        project.decide(sample_rows(1, seed, anomaly_rate=1, shift=3).assign(protocol="tcp"))
    (counts,) = project.ledger.state().pool_counts.values()
    assert project.decisions().rows_used.sum() == 2000 <= counts["tcp"] < 2300
