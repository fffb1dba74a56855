import pandas as pd

from tasks.ledger.decisions.lookups import labels_by_id, may_hold_ids
from tests.samples import sample_rows


def test_finding_an_id_does_not_read_the_stream(project):
    project.decide(sample_rows(3000, seed=1))
    instructions = []
    with project.ledger.reading() as view:
        view.connection.connection.set_progress_handler(lambda: instructions.append(1), 1)
        found = labels_by_id(view, ["1-1500", "it's absent?"])
    assert [(id, row.step) for id, row in found.items()] == [("1-1500", 1501)]
    assert 0 < len(instructions) < 500


def test_finding_many_ids_on_postgresql_reads_only_their_rows(on_postgres):
    project = on_postgres()
    project.decide(sample_rows(3000, seed=1))
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'decisions'"
    with project.ledger.reading() as view:
        found = labels_by_id(view, ["1-1500", *(f"absent {number}" for number in range(4000))])
        assert view.connection.exec_driver_sql(read).scalar() == 1
    assert [(id, row.step) for id, row in found.items()] == [("1-1500", 1501)]


def test_ids_beyond_the_range_of_those_stored_need_no_search(new_on_each_database):
    project = new_on_each_database("ids")
    project.decide(sample_rows(100, seed=1))
    with project.ledger.reading() as view:
        held = [may_hold_ids(view, pd.Series(ids)) for ids in (["2-0", "3-0"], ["0-1"], ["1-7"], ["2-0", "0-0"])]
    assert held == [False, False, True, True]
