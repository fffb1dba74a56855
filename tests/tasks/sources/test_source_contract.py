"""What every kind of source must do. A new kind adds its entry to SUPPLIERS."""

import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import pandas as pd
import pytest
import sqlalchemy as sa

from configs.settings import SourceSettings
from tasks.sources import kinds
from tasks.sources.protocol import FileDelivery, Request
from tasks.sources.registry import open_source
from tasks.stream.audit.replay import replay
from tasks.stream.detection.backlog import Backlog
from tests.samples import sample_rows

ROOT = Path(__file__).parents[3]
FUNCTIONS = """\
import pandas as pd

rows = pd.read_csv({file!r})

def stream(cursor):
    start = cursor or 0
    return rows[start : start + 10], start + 10

def nominal(context, count, start):
    return rows[max(0, start - {pooled}) :][:count]
"""


def in_files(project, role, rows):
    size = 10 if role == "stream" else 1000
    (project.folder / role).mkdir(exist_ok=True)
    for start in range(0, len(rows), size):
        project.write(f"{role}/{start}.csv", rows[start : start + size])
    return {"inbox": role, "settle_seconds": 0}


def in_table(project, role, rows):
    engine = sa.create_engine(f"sqlite:///{project.folder}/source.db", poolclass=sa.NullPool)
    rows.assign(seen=range(len(rows))).to_sql("events", engine, index=False)
    return {"sql": "sqlite:///source.db", "query": "SELECT * FROM events", "watermark": "seen", "batch_rows": 10}


def behind_function(project, role, rows):
    (counts,) = project.ledger.state().pool_counts.values()
    module = f"rows_{uuid4().hex}"
    text = FUNCTIONS.format(file=str(project.write("rows.csv", rows)), pooled=counts["tcp"])
    (project.folder / f"{module}.py").write_text(text)
    return {"callable": f"{module}:{role}"}


SUPPLIERS = {"inbox": in_files, "sql": in_table, "callable": behind_function}


@pytest.fixture(params=SourceSettings.kinds())
def supplied(request, project):
    """Gives the project whose source, of each kind in turn, holds these rows."""

    def supply(role, rows):
        values = {"inbox": "null"} | SUPPLIERS[request.param](project, role, rows)
        return project.with_settings(*(f"sources.{role}.{name}={value}" for name, value in values.items()))

    return supply


def ids_in(delivery):
    return list((pd.read_csv(delivery.path) if isinstance(delivery, FileDelivery) else delivery.frame)["id"])


def test_each_kind_has_a_setting_and_a_module():
    assert {module.name for module in pkgutil.iter_modules(kinds.__path__)} == set(SourceSettings.kinds())


def test_rows_come_in_order_and_once_across_runs(supplied):
    rows = sample_rows(25, seed=1)
    settings, cursor, found = supplied("stream", rows).settings, None, []
    while delivery := (source := open_source(settings, "stream")).fetch(cursor, Request(10)):
        found += ids_in(delivery)
        assert len(found) <= len(rows)
        cursor = json.loads(json.dumps(delivery.cursor)) if source.has_cursor else None
        source.acknowledge(delivery)
    assert found == list(rows.id)


def test_a_batch_that_was_fetched_but_not_committed_comes_again(supplied):
    rows = sample_rows(25, seed=1)
    project = supplied("stream", rows)
    first, again = (Backlog(project.settings, project.ledger).fetch() for _ in range(2))
    assert first.digest == again.digest and ids_in(again.delivery) == list(rows.id[:10])
    assert [outcome["rows"] for outcome in project.decide()] == [10, 10, 5]
    assert project.decide() == [] and list(project.decisions().id) == list(rows.id)


def test_a_quarantined_batch_does_not_come_again_or_hold_up_the_next(supplied):
    rows = sample_rows(20, seed=1).astype({"load": str})
    rows.loc[2, "load"] = "high"
    project = supplied("stream", rows)
    assert [outcome["outcome"] for outcome in project.decide()] == ["quarantined", "decided"]
    assert project.decide() == []


def test_a_waiting_batch_stays_in_the_source(supplied):
    rows = sample_rows(20, seed=1, anomaly_rate=1)
    project = supplied("stream", rows)
    outcomes = project.with_settings("calibration.mode=fresh", "calibration.size=5000").decide()
    assert {outcome["outcome"] for outcome in outcomes} == {"waiting"}
    project.decide()
    assert list(project.decisions().id) == list(rows.id)


def test_nominal_rows_are_pooled_once_and_only_as_far_as_needed(supplied):
    rows = sample_rows(6000, seed=6, anomaly_rate=0).assign(protocol="tcp")
    project = supplied("nominal", rows).with_settings("calibration.mode=fresh", "calibration.size=1000")
    before = project.ledger.state().pool_size
    for seed in (1, 2):
        (outcome,) = project.decide(sample_rows(1, seed, anomaly_rate=1, shift=3).assign(protocol="tcp"))
        assert outcome["rows_used"] == 1000
    with project.ledger.reading() as view:
        assert 1000 < view.state.pool_size - before < 3000
        keys = pd.read_sql("SELECT row_key FROM pool", view.connection).row_key
        assert keys.is_unique and replay(project.settings, view)["ok"]


@pytest.mark.parametrize("kind", ["inbox", "sql"])
def test_a_run_with_nothing_to_do_imports_no_table_library(project, kind):
    values = {"inbox": "null"} | SUPPLIERS[kind](project, "stream", sample_rows(0, seed=1))
    script = (
        "import sys\n"
        "from configs.loading import load_settings\n"
        "from tasks.stream.detection.backlog import Backlog\n"
        "from tasks.ledger.ledger import Ledger\n"
        "settings = load_settings('cppcoad.yaml', sys.argv[1:])\n"
        "print(Backlog(settings, Ledger(settings)).fetch(), {'pandas', 'sklearn', 'pyarrow'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, *(f"sources.stream.{name}={value}" for name, value in values.items())]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    result = subprocess.run(command, cwd=project.folder, env=environment, capture_output=True, text=True)
    assert result.stdout == "None set()\n", result.stderr
