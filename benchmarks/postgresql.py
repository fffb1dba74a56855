"""`cppcoad detect` on a large Parquet file, start-up aside, with the ledger on PostgreSQL against on SQLite.

Both sides do what `command` times. BENCHMARK_POSTGRES must hold the URL of a user who may create databases.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from uuid import uuid4

import sqlalchemy as sa

from benchmarks.command import WARM_UP_ROWS
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.project import Project, generated, scratch_with_prefect, write_batch
from benchmarks.timing import seconds
from cppcoad.errors import InputError


def lines(scale: float) -> Iterator[Line]:
    if not (address := os.environ.get("BENCHMARK_POSTGRES")):
        raise InputError("Give BENCHMARK_POSTGRES the URL of a PostgreSQL user who may create databases.")
    rows, server = int(1_000_000 * scale), sa.make_url(address).set(drivername="postgresql+psycopg")
    with scratch_with_prefect() as folder:
        small, large = write_batch(folder, WARM_UP_ROWS, seed=1), write_batch(folder, rows, seed=2)
        for name, ids in {"without ids": False, "with ids": True}.items():
            with _new_database(server) as database:
                projects = [
                    Project.create(folder / f"{kind} {name}", generated(HISTORY_ROWS, seed=0), ids, ledger)
                    for kind, ledger in {"PostgreSQL": database, "SQLite": None}.items()
                ]
                for project in projects:
                    project.run("train")
                    project.run("detect", small)
                ours, baseline = (seconds(partial(project.run, "detect", large)) for project in projects)
            yield Line(f"cppcoad detect on PostgreSQL, {rows:,} rows {name}", ours, baseline, 1.5)


@contextmanager
def _new_database(server: sa.URL) -> Iterator[str]:
    name = f"cppcoad_benchmark_{uuid4().hex}"
    with sa.create_engine(server, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT").connect() as connection:
        if connection.exec_driver_sql("SHOW fsync").scalar() != "on":
            raise InputError("This PostgreSQL has fsync off, and SQLite has it on. Turn it on.")
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield server.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
