import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from configs.loading import build_settings
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import Ledger
from tasks.stream.audit.verify import verify
from tests.samples import sample_rows, tamper


def test_a_failed_transaction_leaves_nothing(on_each_database):
    ledger = on_each_database.ledger
    before = verify(ledger)
    with pytest.raises(ZeroDivisionError), ledger.writing() as writer:
        writer.state.batches += 1
        writer.append("note", {})
        raise ZeroDivisionError
    assert verify(ledger) == before
    assert ledger.state().batches == 0


@pytest.mark.parametrize("statement", ["UPDATE decisions SET alarm = 0", "DELETE FROM records", "DELETE FROM pool"])
def test_the_database_refuses_changes(on_each_database, statement):
    on_each_database.decide(sample_rows(20, seed=1))
    with pytest.raises(sa.exc.DBAPIError, match="append-only"), on_each_database.ledger.engine.begin() as connection:
        connection.exec_driver_sql(statement)


def test_a_reader_keeps_its_snapshot_while_a_batch_commits(on_each_database):
    with on_each_database.ledger.reading() as view:
        on_each_database.decide(sample_rows(20, seed=1))
        assert view.row_counts()["decisions"] == 0
    assert on_each_database.ledger.state().step == 20


def test_writers_take_turns(on_each_database):
    start = threading.Barrier(3)

    def count_up(_):
        ledger = on_each_database.ledger
        start.wait()
        for _ in range(5):
            with ledger.writing() as writer:
                writer.state.batches += 1
                writer.append("note", {})

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(count_up, range(3)))
    assert on_each_database.ledger.state().batches == 15
    assert verify(on_each_database.ledger)["ok"]


def test_a_new_database_can_be_opened_by_several_at_once(tmp_path, empty_postgres):
    for stores in ({}, {"ledger": empty_postgres}):
        settings = build_settings({"stores": stores}, tmp_path / "cppcoad.yaml")
        with ThreadPoolExecutor(3) as threads:
            assert [ledger.state().step for ledger in threads.map(Ledger, [settings] * 3)] == [0, 0, 0]


def test_named_streams_share_a_database_and_nothing_else(on_each_database):
    first, second = on_each_database, on_each_database.with_settings("stream=second")
    assert second.run("train").exit_code == 0
    rows = sample_rows(100, seed=1)
    with first.ledger.locked():  # The first stream's lock does not hold up the second.
        assert second.decide(rows)[0]["outcome"] == "decided"
    assert first.decide(rows, sample_rows(30, seed=2))[0]["rows"] == 100
    assert (len(first.decisions()), len(second.decisions())) == (130, 100)
    assert verify(first.ledger)["ok"] and verify(second.ledger)["ok"]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE cppcoad_version SET version_num = '9999'",
        """UPDATE streams SET state = replace(state, '"format":1', '"format":9')""",
    ],
)
def test_a_ledger_from_a_newer_release_gets_a_clear_message(on_each_database, statement):
    tamper(on_each_database, statement)
    with pytest.raises(LedgerError, match=r"newer cppcoad.*Upgrade"):
        on_each_database.ledger.state()


def test_an_unusable_ledger_is_named_without_its_password(project, empty_postgres):
    url = sa.make_url(empty_postgres).set(database="absent", password="hunter2")
    outcome = project.with_settings(f"stores.ledger={url.render_as_string(hide_password=False)}").run("status")
    assert outcome.exit_code == 1
    assert "stores.ledger" in outcome.stderr and "hunter2" not in outcome.stderr
