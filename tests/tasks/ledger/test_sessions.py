"""The ledger under a server's own settings, lost connections and failures."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from configs.loading import build_settings
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import Ledger
from tasks.stream.audit.verify import verify
from tests.samples import sample_rows, tamper

HERE = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"


def ledger_at(url, tmp_path):
    return Ledger(build_settings({"stores": {"ledger": url}}, tmp_path / "cppcoad.yaml"))


def execute(ledger, statement):
    with ledger.engine.begin() as connection:
        connection.exec_driver_sql(statement)


def note(ledger, who):
    with ledger.writing() as writer:
        writer.append("note", {}, who)


def notes(ledger):
    with ledger.reading() as view:
        return [record.key for record in view.records()]


def test_a_server_that_rounds_floats_is_not_taken_for_a_tamperer(on_postgres):
    project = on_postgres(extra_float_digits=0)
    project.decide(sample_rows(20, seed=1))
    assert verify(project.ledger)["problems"] == []


@pytest.mark.parametrize(
    "timeouts",
    [["idle_session_timeout"], ["idle_in_transaction_session_timeout", "statement_timeout", "lock_timeout"]],
    ids=["idle", "busy"],
)
def test_timeouts_of_the_server_end_neither_a_lock_nor_the_wait_for_it(empty_postgres, tmp_path, timeouts):
    first, second = (ledger_at(empty_postgres, tmp_path) for _ in range(2))
    execute(first, "; ".join(f"ALTER DATABASE {first.engine.url.database} SET {name} = 200" for name in timeouts))
    with ThreadPoolExecutor(1) as thread:
        with first.locked():
            waiting = thread.submit(note, second, "second")
            time.sleep(0.4)
            with first.writing() as writer:
                time.sleep(0.3)
                writer.append("note", {}, "first")
        waiting.result()
    assert notes(first) == ["first", "second"]


def test_who_has_lost_a_lock_commits_nothing(empty_postgres, tmp_path):
    first, second = (ledger_at(empty_postgres, tmp_path) for _ in range(2))
    with first.locked(), first.exclusive("alerts"):
        execute(second, f"SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory' AND {HERE}")
        note(second, "second")
        for _ in range(2):  # The second try must not connect anew.
            with pytest.raises(LedgerError, match="cannot be reached"):
                note(first, "stale")
            with pytest.raises(LedgerError, match="cannot be reached"):
                first.move_cursor("alerts", {"seq": 0})
    note(first, "first")
    assert notes(first) == ["second", "first"]


def test_a_batch_that_loses_its_connection_is_decided_by_the_next_run(on_postgres):
    project, rows = on_postgres(), sample_rows(20, seed=1)
    execute(
        project.ledger,
        "CREATE FUNCTION quit() RETURNS trigger LANGUAGE plpgsql "
        "AS $$ BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); RETURN NEW; END $$; "
        "CREATE TRIGGER quit BEFORE INSERT ON decisions FOR EACH ROW EXECUTE FUNCTION quit()",
    )
    with pytest.raises(LedgerError, match="cannot be reached"):
        project.decide(rows)
    execute(project.ledger, "DROP TRIGGER quit ON decisions")
    assert project.decide(rows)[0]["rows"] == 20 and verify(project.ledger)["ok"]


@pytest.mark.parametrize(
    ("code", "said"),
    [("22021", "refuses the data"), ("54000", "refuses the data"), ("53100", "full disk"), ("42501", "rights")],
)
def test_an_error_of_postgresql_is_worded_by_its_cause(empty_postgres, tmp_path, code, said):
    ledger = ledger_at(empty_postgres, tmp_path)
    with pytest.raises(LedgerError, match=said) as raised, ledger.writing() as writer:
        writer.connection.exec_driver_sql(f"DO $$ BEGIN RAISE 'no' USING ERRCODE = '{code}'; END $$")
    assert ("free space" in str(raised.value)) == (said == "full disk")


def test_an_error_of_sqlite_is_worded_by_its_cause(project):
    with pytest.raises(LedgerError, match=r"full disk.*free space"), project.ledger.writing() as writer:
        writer.connection.exec_driver_sql("PRAGMA max_page_count = 1")
        writer.append("note", {"text": "x" * 10**6})
    tamper(project, "CREATE UNIQUE INDEX added ON decisions (batch)")
    with pytest.raises(LedgerError, match="refuses the data") as raised:
        project.decide(sample_rows(2, seed=1))
    assert "free space" not in str(raised.value)


def test_a_host_that_never_answers_is_given_up(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(LedgerError, match="cannot be reached"):
        ledger_at(f"postgresql://127.0.0.1:{silent.getsockname()[1]}/db?connect_timeout=2", tmp_path)


def test_connections_have_time_limits_unless_the_url_sets_its_own(empty_postgres, tmp_path):
    def limits(**query):
        url = sa.make_url(empty_postgres).update_query_dict(query).render_as_string(hide_password=False)
        with ledger_at(url, tmp_path).reading() as view:
            given = view.connection.connection.driver_connection.info.get_parameters()
        return [given.get(name) for name in ("connect_timeout", "keepalives_idle", "tcp_user_timeout")]

    assert limits() == ["10", "30", "60000"]
    assert limits(connect_timeout="77", keepalives_idle="500") == ["77", "500", None]


def test_a_commit_is_on_the_disk_itself(empty_postgres, tmp_path):
    with ledger_at(None, tmp_path).reading() as view:
        for pragma in ("fullfsync", "checkpoint_fullfsync"):
            assert view.connection.exec_driver_sql(f"PRAGMA {pragma}").scalar() == 1
    ledger = ledger_at(empty_postgres, tmp_path)
    execute(ledger, f"ALTER DATABASE {ledger.engine.url.database} SET synchronous_commit = off")
    with ledger.writing() as writer:
        assert writer.connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "local"


def test_a_password_with_any_character_reaches_the_driver(empty_postgres, tmp_path, monkeypatch):
    url = sa.make_url(empty_postgres)
    monkeypatch.setenv("WORD", password := url.password or "p@ss:w/rd?#%41 é")
    with ledger_at(
        f"postgresql://{url.username}:${{WORD}}@{empty_postgres.rpartition('@')[2]}", tmp_path
    ).reading() as view:
        assert view.connection.connection.driver_connection.info.password == password


def test_a_repeated_query_is_planned_for_the_table_as_it_has_grown(empty_postgres, tmp_path):
    with Ledger(build_settings({"stores": {"ledger": empty_postgres}}, tmp_path / "cppcoad.yaml")).reading() as view:
        for number in range(20):
            view.connection.exec_driver_sql("SELECT step FROM decisions WHERE id = %s", (str(number),))
        plans = "SELECT generic_plans FROM pg_prepared_statements WHERE statement LIKE 'SELECT step%%'"
        assert view.connection.exec_driver_sql(plans).scalars().all() == [0]
