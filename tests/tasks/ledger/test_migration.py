import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from tasks.ledger.database import opening as database
from tests.samples import Project


def test_a_released_ledger_on_postgresql_is_migrated_whole(cppcoad, tmp_path, empty_postgres, monkeypatch):
    with tarfile.open(Path(__file__).parents[2] / "released/format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    released = Project(tmp_path, cppcoad)
    moved = released.with_settings(f"stores.ledger={empty_postgres}")
    with monkeypatch.context() as before, closing(sqlite3.connect(released.settings.home / "ledger.db")) as source:
        before.setattr(database, "REVISION", "0001")
        with moved.ledger.engine.begin() as target:
            for name in ("streams", "records", "parts", "decisions", "pool", "labels"):
                rows = source.execute(f"SELECT * FROM {name}")
                names = [column[0] for column in rows.description]
                if values := [dict(zip(names, row, strict=True)) for row in rows]:
                    target.execute(sa.table(name, *map(sa.column, names)).insert(), values)
    assert moved.decide(released.folder / "next.csv")[0]["outcome"] == "decided"
    assert moved.run("audit", "verify").exit_code == moved.run("audit", "replay").exit_code == 0
