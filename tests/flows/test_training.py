import sys
import threading
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from tasks.base.links import slug
from tasks.models.loading import load_version
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.tables import config as parallel
from tasks.stream.audit.replay import replay
from tasks.stream.detection import chunks
from tests.samples import sample_rows

OWN_CODE = """
from tests.samples import sample_rows

def score(rows):
    return rows["load"] + rows["delay"]

def flat(rows):
    return rows["load"] * 0

def twin(context, count, rng):
    return sample_rows(count, int(rng.integers(1000)), anomaly_rate=0).assign(secure=1.0)
"""


@pytest.fixture
def untrained(project):
    """A new stream in stores that exist already, since making them takes longer than training."""
    project.write("history/first.csv", sample_rows(1500, seed=0))
    return project.with_settings("stream=untrained", "model.twin_components=2")


def runs_of(project):
    tracker = Tracker(project.settings)
    return tracker.client, {run.info.run_name: run for run in tracker.client.search_runs([tracker.experiment_id])}


def test_training_logs_its_inputs_checks_figures_and_calibration(project):
    client, runs = runs_of(project)
    train, gamma = runs["train"], runs["gamma"]
    assert len(train.data.params["data.fingerprint"]) == 64 and train.data.params["detection.alpha"] == "0.1"
    assert {"check/mcar", "twin_trust/tcp", "trial/c-pp-screen/recall"} <= set(train.data.metrics)
    assert {"checks.json", "model"} <= {file.path for file in client.list_artifacts(train.info.run_id)}
    assert {"D/tcp", "gamma/udp"} <= set(gamma.data.metrics)
    assert gamma.data.tags["mlflow.parentRunId"] == train.info.run_id
    assert "proxy_p_values.png" in {file.path for file in client.list_artifacts(gamma.info.run_id)}


def test_train_shows_what_users_must_know_even_for_hostile_and_small_contexts(untrained):
    rows = sample_rows(1500, seed=0)
    names = ["<script>alert(1)</script>", "=1+1", "$x^$ {0}"]
    rows["protocol"] = np.where(rows.index < 20, names[2], np.where(rows.protocol == "tcp", *names[:2]))
    untrained.write("history/first.csv", rows)
    outcome = untrained.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    assert "1 in 200" in outcome.stdout and "method: c-pp-screen" in outcome.stdout
    small = next(line for line in outcome.stdout.splitlines() if line.startswith(names[2]))
    pool, needed, lacking = map(int, small.split()[-3:])
    assert "pooled" in small and 0 < pool == needed - lacking
    assert {f"twin_trust/{slug(name)}" for name in names} <= set(runs_of(untrained)[1]["train"].data.metrics)


def test_missingness_that_follows_the_label_stops_training_unless_warned_of(untrained):
    rows = sample_rows(1500, seed=0)
    untrained.write("history/first.csv", rows.assign(errors=rows.errors.where(rows.attack == 0)))
    stopped = untrained.run("train")
    assert stopped.exit_code == 2 and "'errors'" in stopped.stderr
    assert untrained.ledger.state().pool_size == 0 and untrained.ledger.state().champion is None
    assert "'errors'" in untrained.with_settings("missing.mcar=warn").run("train").stdout


def test_autocorrelated_rows_and_a_constant_scorer_get_warnings(untrained):
    rows = sample_rows(1500, seed=0).assign(seen=range(1500))
    untrained.write("history/first.csv", rows.assign(load=rows.load.cumsum()).sample(frac=1, random_state=0))
    (untrained.folder / "flat_model.py").write_text(OWN_CODE)
    own = ("model.score=flat_model:flat", "model.polarity=higher", "model.params={}", "data.time=seen")
    warnings = " ".join(untrained.with_settings(*own).run("train", "--json").json["warnings"])
    assert "autocorrelated in load" in warnings and "same score" in warnings


@pytest.mark.parametrize(
    "model",
    [
        ["score=k-means", "twin=simulated.csv"],
        ["score=one-class-svm", "twin=sklearn.neighbors:KernelDensity"],
        ["score=sklearn.ensemble.IsolationForest", "params={n_estimators: 50}"],
        ["score=pyod.models.knn:KNN"],
        ["score=tasks:score", "polarity=higher", "twin=tasks:twin", "trusted_types=user_tasks.score"],
        ["score=column:delay", "polarity=higher"],
    ],
    ids=lambda model: model[0],
)
def test_scorers_and_twins_survive_registration_reload_and_replay(untrained, model):
    (untrained.folder / "tasks.py").write_text(OWN_CODE)
    untrained.write("simulated.csv", sample_rows(500, seed=9))
    project = untrained.with_settings("model.params={}", *(f"model.{setting}" for setting in model))
    outcome = project.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    rows = sample_rows(100, seed=1)
    rows.loc[50, ["load", "delay", "errors"]] = 60
    project.with_settings("detection.method=c-coad", "detection.ties=conservative").decide(rows)
    outlier = project.decisions().iloc[50]
    assert outlier.p == 1 / (outlier.rows_used + 1)
    with project.ledger.reading() as view:
        assert replay(project.settings, view)["ok"]


def test_a_users_scorer_is_called_only_from_the_thread_that_decides(untrained, monkeypatch):
    (untrained.folder / "watched_model.py").write_text(
        "import threading\nthreads = set()\n"
        "def score(rows):\n    threads.add(threading.get_ident())\n    return rows['load']\n"
    )
    project = untrained.with_settings("model.score=watched_model:score", "model.polarity=higher", "model.params={}")
    assert project.run("train").exit_code == 0
    threads = sys.modules["watched_model"].threads
    threads.clear()
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    project.decide(sample_rows(300, seed=1))
    assert threads == {threading.get_ident()}


def test_a_type_outside_the_trusted_list_is_refused_before_anything_is_registered(untrained):
    (untrained.folder / "wrapped_model.py").write_text(
        "from sklearn.pipeline import make_pipeline\nfrom sklearn.preprocessing import FunctionTransformer\n"
        "from sklearn.linear_model import LogisticRegression\n"
        "def halve(rows):\n    return rows / 2\n"
        "model = make_pipeline(FunctionTransformer(halve), LogisticRegression())\n"
    )
    outcome = untrained.with_settings("model.score=wrapped_model:model", "model.params={}").run("train")
    assert outcome.exit_code == 2 and 'trusted_types: ["wrapped_model.halve"]' in outcome.stderr
    assert untrained.ledger.state().challenger is None


def test_calibrating_on_a_file_gives_a_challenger_that_differs_only_in_trust(project):
    shifted = project.write("holdout.csv", sample_rows(600, seed=1, anomaly_rate=0, shift=2.5))
    result = project.run("calibrate", shifted, "--json").json
    assert (result["version"], result["alias"]) == (2, "challenger")
    with project.ledger.reading() as view:
        old, new = (load_version(project.settings, view, number).model for number in (1, 2))
    assert new.context_models["tcp"].trust.gamma < 0.1 < old.context_models["tcp"].trust.gamma
    np.testing.assert_array_equal(
        new.context_models["tcp"].trust.twin_scores, old.context_models["tcp"].trust.twin_scores
    )


def test_the_thyroid_file_works_with_no_edit(cppcoad, tmp_path, real_data):
    header, *lines = (real_data / "thyroid/thyroidDF.csv").read_text().splitlines()
    (tmp_path / "past.csv").write_text("\n".join([header, *lines[:7000]]))
    (tmp_path / "new.csv").write_text("\n".join([header, *lines[7000:]]))
    roles = ["--label", "target", "--normal", "-", "--context", "age", "--bins", "50", "--id", "patient_id"]
    for command in (["init", "past.csv", *roles], ["train"], ["detect", "new.csv"], ["audit", "export", "-o", "d.csv"]):
        outcome = cppcoad(*command, cwd=tmp_path)
        assert outcome.exit_code == 0, outcome.stderr
    assert "mcar: warn" in (tmp_path / "cppcoad.yaml").read_text()
    decisions = pd.read_csv(tmp_path / "d.csv")
    assert len(decisions) == len(lines) - 7000 and set(decisions.context) == {"age <= 50", "age > 50"}
    assert decisions.label[decisions.alarm == 1].mean() > 0.8


@pytest.mark.parametrize("preset", [(), ("model.score=recommended", "model.params={}", "model.split=recommended")])
def test_the_model_is_the_same_on_one_core_and_on_several(untrained, monkeypatch, preset):
    monkeypatch.setattr(parallel, "_LEAST_ROWS_FOR_JOBS", 100)
    stored = []
    for cores in (1, 3):
        monkeypatch.setattr(parallel.joblib, "cpu_count", lambda cores=cores, **_: cores)
        digest = untrained.with_settings(*preset, f"stream=on-{cores}").run("train", "--json").json["digest"]
        with ZipFile(untrained.settings.home / "models" / f"{digest}.cppcoad") as model:
            stored.append({name: model.read(name) for name in model.namelist()})
    assert stored[0] == stored[1]
