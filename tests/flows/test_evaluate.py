from pathlib import Path

import pytest
import yaml

from configs.loading import load_settings
from cppcoad import oran
from tasks.models.mlflow.runs.tracker import Tracker

SMALL = ("--set", "experiment.rows=2400", "--set", "model.params.trees=5", "--steps", 30, "--runs", 3)


def write_project(folder, **data):
    rows = oran.generate(1500)
    rows.loc[:9, oran.LABEL] = None
    rows.to_csv(folder / "rows.csv", index=False)
    features = dict.fromkeys(oran.KPIS, "number")
    settings = {
        "data": {"history": "rows.csv", "features": features, "label": oran.LABEL} | data,
        "model": {"score": "forest", "params": {"trees": 5}},
    }
    (folder / "cppcoad.yaml").write_text(yaml.safe_dump(settings))


@pytest.mark.slow
def test_reproduce_needs_no_settings_and_any_number_of_workers_gives_one_table(cppcoad, tmp_path):
    one = cppcoad("reproduce", "oran", *SMALL, "--json", cwd=tmp_path)
    two = cppcoad("reproduce", "oran", *SMALL, "--json", "--workers", 2, cwd=tmp_path)
    assert (one.exit_code, two.exit_code) == (0, 0), one.stderr + two.stderr
    assert one.json["methods"] == two.json["methods"]
    promised = {"sfdr_max", "sfdr_se", "power", "recall", "cdar", "query_rate", "rows_per_step", "guarantee"}
    assert promised <= set(one.json["methods"]["c-pp-screen"])
    assert [path.name for path in tmp_path.iterdir()] == ["cppcoad-experiments"]
    assert one.json["folder"] != two.json["folder"]
    assert (Path(one.json["folder"]) / "curves.png").exists()


def test_evaluate_prints_a_grid_and_logs_it_to_mlflow(cppcoad, tmp_path):
    write_project(tmp_path, context=oran.CONTEXT)
    options = "--methods", "c-pp-coad,fc-coad", "--runs", 5, "--alpha", "0.05,0.1", "--out", "results"
    result = cppcoad("evaluate", *options, cwd=tmp_path)
    assert result.exit_code == 0, result.stderr
    assert "1,490 rows" in result.stdout
    assert str(tmp_path / "results") in result.stdout
    rows = [line.split() for line in result.stdout.splitlines() if line.startswith("fc-coad")]
    assert [(row[1], row[4]) for row in rows] == [("none", "VIOLATED")] * 2

    tracker = Tracker(load_settings(tmp_path / "cppcoad.yaml", []))
    runs = {run.info.run_name: run for run in tracker.client.search_runs([tracker.experiment_id])}
    assert set(runs) == {"evaluate", "α = 0.05", "α = 0.1"}
    main = runs["evaluate"]
    of_methods = {name: value for name, value in main.data.metrics.items() if not name.startswith("preset/")}
    assert of_methods == runs["α = 0.1"].data.metrics
    shown = {row[0]: row for row in map(str.split, result.stdout.splitlines()) if row}
    for preset in ("recommended", "paper"):
        assert float(shown[preset][2]) == pytest.approx(main.data.metrics[f"preset/{preset}/recall"], abs=1e-3)
    assert main.data.metrics["preset/recommended/query_rate"] < main.data.metrics["preset/paper/query_rate"] / 2
    assert main.data.metrics["fc-coad/violation"] == 1
    assert len(tracker.client.get_metric_history(main.info.run_id, "c-pp-coad/sfdr_curve")) > 50
    stored = {artifact.path for artifact in tracker.client.list_artifacts(main.info.run_id)}
    assert stored == {path.name for path in (tmp_path / "results").iterdir()} >= {"grid.png", "results.json"}

    # An input error that only a split can find keeps its exit code on its way out of the flow.
    dry = cppcoad("evaluate", "--set", "calibration.mode=fresh", cwd=tmp_path)
    assert dry.exit_code == 2
    assert "calibration.mode=reuse" in dry.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate"], "--label"),
        (["reproduce", "thyroid"], "archive.ics.uci.edu"),
        (["reproduce", "5g-nidd", "--data", "rows.csv"], "lacks the columns Dur"),
        (["reproduce", "oran", "--methods", "screen"], "c-pp-screen"),
        (["reproduce", "oran", "--out", "rows.csv"], "another --out"),
        (["reproduce", "oran", "--workers", 2, "--set", "dask.address=unused"], "Drop one"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(cppcoad, tmp_path, arguments, message):
    write_project(tmp_path, label=None)
    result = cppcoad(*arguments, cwd=tmp_path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"cppcoad.yaml", "rows.csv"}
