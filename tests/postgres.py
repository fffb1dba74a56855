"""Throw-away databases on a real PostgreSQL."""

import os
import uuid
from contextlib import contextmanager

import pytest
import sqlalchemy as sa


@contextmanager
def database(template="template1", options=""):
    if "CPPCOAD_TEST_POSTGRES" not in os.environ:
        (pytest.fail if "CI" in os.environ else pytest.skip)("CPPCOAD_TEST_POSTGRES names no PostgreSQL server")
    url = sa.make_url(os.environ["CPPCOAD_TEST_POSTGRES"]).set(drivername="postgresql+psycopg")
    name = f"cppcoad_{uuid.uuid4().hex}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as server:
        server.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template} {options}")
        yield url.set(database=name)
        server.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
