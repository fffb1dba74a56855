"""A project that learns, from a history without labels in which one row in twelve is an anomaly."""

import io

import pandas as pd
import pytest

from tests.samples import Project, sample_rows

HISTORY = sample_rows(2400, seed=0, anomaly_rate=0.08)


class Analyst:
    """Answers from the labels of the rows that it has been shown."""

    def __init__(self):
        self.truth = HISTORY.set_index("id")["attack"]

    def decide(self, project, rows):
        self.truth = pd.concat([self.truth, rows.set_index("id")["attack"]])
        return project.decide(rows.drop(columns="attack"))

    def asked(self, project, count=25):
        outcome = project.run("review", "next", "--count", count)
        assert outcome.exit_code == 0, outcome.stderr
        return pd.read_csv(io.StringIO(outcome.stdout), dtype={"id": str})

    def answer(self, project, asked):
        from tasks.stream.review.labelling import apply_labels

        words = asked["id"].map(self.truth).map({0: "nominal", 1: "anomaly"})
        return apply_labels(project.settings, project.ledger, project.write("verdicts.csv", asked.assign(label=words)))


@pytest.fixture
def analyst():
    return Analyst()


@pytest.fixture(scope="session")
def initialised(cppcoad, tmp_path_factory):
    original = Project(tmp_path_factory.mktemp("unlabelled"), cppcoad)
    original.write("past.csv", HISTORY.drop(columns="attack"))
    assert original.run("init", "past.csv", "--id", "id", "--context", "protocol").exit_code == 0
    return original


@pytest.fixture
def unlabelled(initialised, tmp_path):
    """It has settings, and no model."""
    return initialised.copy(tmp_path / "unlabelled")
