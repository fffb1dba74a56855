"""The recommended preset through the commands, from `init` to replay."""

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from tasks.models.loading import load_version
from tests.samples import Project, sample_rows

ROLES = "--label", "attack", "--context", "protocol", "--id", "id"


def rows_of(count, seed, anomaly_rate=0.05):
    return sample_rows(count, seed, anomaly_rate).assign(spare=0)


def start(cppcoad, folder, history, *options):
    project = Project(folder, cppcoad)
    project.write("history/first.csv", history)
    outcome = project.run("init", "history/first.csv", *options)
    assert outcome.exit_code == 0, outcome.stderr
    return project.with_settings("data.history=history")


@pytest.fixture(scope="module")
def original(cppcoad, tmp_path_factory):
    """A trained project whose history has 1,440 rows a day, and what `train` printed."""
    history = rows_of(5000, seed=0).assign(at=pd.date_range("2026-01-01", periods=5000, freq="min"))
    project = start(cppcoad, tmp_path_factory.mktemp("recommended"), history, *ROLES, "--time", "at")
    return project, project.run("train").stdout


@pytest.fixture
def project(original, tmp_path):
    return original[0].copy(tmp_path / "project")


def model_record(project):
    with project.ledger.reading() as view:
        return view.newest("model").body


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), "c-pp-screen bh recommended recommended"),
        (("--set", "detection.alpha=0.05"), "c-pp-screen bh recommended recommended"),
        (("--preset", "paper"), "c-pp-coad lord auto paper"),
        (("--set", "detection.delta=0.99"), "c-pp-coad lord recommended recommended"),
        (("--set", "calibration.mode=fresh"), "c-pp-coad lord recommended recommended"),
        (("--preset", "recommended", "--set", "calibration.size=500"), "c-pp-screen bh recommended recommended"),
    ],
)
def test_init_writes_the_preset_in_full(cppcoad, tmp_path, options, expected):
    settings = start(cppcoad, tmp_path, rows_of(300, seed=0), *ROLES, *options).settings
    detection, model = settings.detection, settings.model
    assert [detection.method, detection.rule, model.score, model.split] == expected.split()
    assert model.range_guard == ("spare" in settings.data.features) == (model.split == "recommended")
    assert {"score", "split", "range_guard"} <= model.model_fields_set


def test_the_forecast_comes_true_on_new_rows(original, project):
    """Within 0.06, which is about three standard errors for 250 anomalies of history."""
    forecast, stream = model_record(project)["trial"]["forecast"], rows_of(12_000, seed=1)
    project.decide(stream)
    metrics = project.run("status", "--json").json["metrics"]
    assert forecast["recall"] == pytest.approx(metrics["recall"], abs=0.06)
    assert forecast["false_share"] == pytest.approx(metrics["false_share"], abs=0.06)
    assert metrics["alarms"] == project.decisions()["alarm"].sum() > 500
    assert f"false share {metrics['false_share']:.3f}" in project.run("status").stdout
    for words in (
        f"catches about {forecast['recall']:.0%}",
        "A quiet day of 1,440 rows",
        "preset paper",
        "TreeEnsemble",
    ):
        assert words in original[1]


def test_labels_that_mean_nothing_forecast_no_recall(cppcoad, tmp_path):
    """The scorer knows its own anomalies by heart, so this fails if the backtest lets it score them."""
    history = rows_of(2500, seed=0, anomaly_rate=0).assign(attack=(np.arange(2500) % 10 == 0).astype(int))
    project = start(cppcoad, tmp_path, history, *ROLES)
    assert project.run("train", "--json").json["trial"]["forecast"]["recall"] < 0.05
    with project.ledger.reading() as view:
        model = load_version(project.settings, view, 1).model
    by_heart = model.score(history[history["attack"] == 1]).scores
    assert by_heart.mean() > 2 * model.cross_scores.own.mean()


def test_the_pipeline_decides_as_the_library_does(project):
    history = pd.read_csv(project.folder / "history/first.csv").drop(columns="at")
    stream = pd.read_csv(project.write("rows.csv", rows_of(1500, seed=1)))
    for rows in (history, stream):
        rows["secure"] = rows["secure"] == "yes"
    project.decide(stream[:7], stream[7:600], stream[600:])
    expected = Detector.recommended(context="protocol", id="id").fit(history, "attack").detect(stream)
    found = project.decisions()
    np.testing.assert_allclose(found[["z", "threshold"]], expected[["z", "threshold"]], rtol=1e-9)


def test_a_lone_change_in_a_constant_column_alarms_and_is_accounted_for(project):
    rows = rows_of(600, seed=1, anomaly_rate=0)
    rows.loc[599, "spare"] = 2
    project.decide(rows[:598])
    assert "spare is 2 (usually 0)" in project.run("detect", project.write("rows.csv", rows[598:])).stdout
    told = " ".join(project.run("audit", "show", "1-599").stdout.split())
    for words in ("ALARM", "far outside the nominal range", "window of 600 steps", "Z = P."):
        assert words in told


def test_any_run_of_batches_replays_across_checkpoints_and_epochs(project):
    sizes = [300, 9500, 400, 100, 100]
    project.decide(*(rows_of(size, seed) for seed, size in enumerate(sizes, 1)))
    stricter = project.with_settings("detection.alpha=0.05")
    assert stricter.run("detect", project.write("more.csv", rows_of(200, 6))).exit_code == 2
    stricter.run("epoch", "--reason", "fewer alarms")
    stricter.decide(rows_of(200, 6), rows_of(50, 7))
    sizes += [200, 50]
    assert project.decisions()["threshold"][sum(sizes[:5])] in (pytest.approx(0.05 / 500), 0.005)
    with project.ledger.reading() as view:
        kept = [record.body["before"]["rule"] is not None for record in view.records("part")]
    assert kept == [True, False, True, False, False, False, False]
    for first, last in [(1, 7), (2, 2), (5, 6), (7, 7)]:
        result = project.run("audit", "replay", "--from-batch", first, "--to-batch", last, "--json").json
        assert (result["ok"], result["decisions"]) == (True, sum(sizes[first - 1 : last]))
    assert "Swap them" in project.run("audit", "replay", "--from-batch", 3, "--to-batch", 2).stderr


def test_the_gate_turns_down_a_model_from_wrong_labels_and_passes_a_good_one(project):
    history = pd.read_csv(project.folder / "history/first.csv")
    project.write("history/first.csv", history.assign(attack=history["attack"].sample(frac=1, random_state=0).values))
    project.run("train")
    project.write("history/first.csv", history)
    refused = project.run("promote", "--json").json
    assert (refused["action"], refused["evidence"]["planted_anomalies"]) == ("refuse", False)
    project.write("history/more.csv", rows_of(500, seed=9).assign(at="2026-02-01 00:00:00"))
    move = project.run("retrain", "--json").json["move"]
    assert move["action"] == "promote"
    assert "false share" in [criterion["name"] for criterion in move["evidence"]["criteria"]]


def test_without_labels_train_warns_and_a_quiet_batch_lists_its_most_unusual_rows(cppcoad, tmp_path):
    project = start(cppcoad, tmp_path, rows_of(1500, seed=0).drop(columns="attack"), *ROLES[2:])
    assert "hide their own kind" in project.run("train").stdout
    rows = rows_of(40, seed=1, anomaly_rate=0).drop(columns="attack")
    rows.loc[7, ["id", "delay"]] = "<odd>", -5.5
    printed = project.run("detect", project.write("rows.csv", rows)).stdout
    assert "0 alarms" in printed
    assert "<odd>" in printed.partition("The most unusual rows:\n")[2].splitlines()[0]
    project.run("report")
    page = (project.folder / "report.html").read_text().partition("The most unusual rows")[2]
    assert "&lt;odd&gt;" in page and "delay is -5.5" in page
