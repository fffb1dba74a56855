"""Text that PostgreSQL cannot hold as it is."""

import json
import random
import shutil

import pandas as pd
import pytest

from tasks.stream.audit.verify import verify
from tests.samples import Project, sample_rows, tamper

LONG = random.Random(0).randbytes(1600).hex()
TEXTS = ["a\0b", "a\0c", LONG, f"{LONG}\0東", "東京", "café", "cafÃ©", '"a\\u0000b"', "\\."]


def as_parquet(project, name, rows):
    rows.to_parquet(project.folder / name)
    return project.folder / name


def run(project, *arguments):
    outcome = project.run(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr + outcome.stdout
    return outcome.stdout


def work_with_odd_texts(project):
    """All that a user gets to see of rows with these ids, contexts and categories."""
    nominal = sample_rows(20 * len(TEXTS), seed=2, anomaly_rate=0).assign(protocol=TEXTS * 20, port=TEXTS * 20)
    run(project, "add-nominal", as_parquet(project, "nominal.parquet", nominal))
    rows = sample_rows(len(TEXTS), seed=1).assign(id=TEXTS, protocol=TEXTS, port=TEXTS)
    (project.folder / "東京.csv").write_text("not,a\ntable")
    files = as_parquet(project, "rows.parquet", rows), as_parquet(project, "again.parquet", rows[::-1])
    first, again, bad = project.decide(*files, project.folder / "東京.csv")
    assert (first["rows"], again["repeated_rows"], bad["outcome"]) == (len(TEXTS), len(TEXTS), "quarantined")
    verdicts = as_parquet(project, "verdicts 東京.parquet", rows.assign(attack=1 - rows.attack)[["id", "attack"]])
    assert json.loads(run(project, "label", verdicts))["corrected"] == len(TEXTS)
    assert verify(project.ledger)["problems"] == []
    run(project, "audit", "replay")
    shown = [json.loads(run(project, "audit", "show", id)) for id in TEXTS]
    for found in (shown, list(map(json.loads, run(project, "audit", "export").splitlines()))):
        assert [(each["id"], each["context"]) for each in found] == list(zip(TEXTS, TEXTS, strict=True))
    return project.decisions().drop(columns="decided_at")


@pytest.fixture(scope="module")
def on_sqlite(trained, tmp_path_factory):
    copy = shutil.copytree(trained.folder, tmp_path_factory.mktemp("texts") / "project")
    return work_with_odd_texts(Project(copy, trained.command))


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1", "SQL_ASCII"])
def test_any_text_is_decided_and_read_back_as_on_sqlite(on_sqlite, on_postgres, encoding):
    pd.testing.assert_frame_equal(work_with_odd_texts(on_postgres(encoding)), on_sqlite)


def test_an_edit_of_a_long_id_is_caught(on_postgres):
    project = on_postgres()
    project.decide(sample_rows(1, seed=1).assign(id=LONG))
    tamper(project, f"UPDATE cursors SET value = replace(value, '{LONG[:8]}', 'edited')")
    assert not verify(project.ledger)["ok"]


def test_ids_are_still_known_in_the_form_that_an_earlier_release_gave_them(on_postgres):
    project, rows = on_postgres("LATIN1"), sample_rows(3, seed=1).assign(id=["café", "東京", "a" * 5000])
    project.decide(rows)
    copied = [id.encode().decode("latin1") for id in rows.id]
    tamper(project, *(f"UPDATE decisions SET id = '{id}' WHERE step = {step}" for step, id in enumerate(copied, 1)))
    assert verify(project.ledger)["problems"] == []
    assert list(project.decisions().id) == list(rows.id)
    assert project.decide(rows[::-1])[0]["repeated_rows"] == 3
