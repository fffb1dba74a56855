import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mlflow.data
import pandas as pd
import pytest
from mlflow.types import Schema

from configs.loading import apply_overrides, build_settings
from data_checks.missingness import check_rows
from tasks.base.links import run_url, serving_at, ui_url, version_url
from tasks.models.mlflow.runs.datasets import log_dataset, log_stream_source
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.mlflow.runs.validations import log_validations, spool_validations, spooled_batches, upload_spooled

FRAME = pd.DataFrame({"load": [1.0, 2.0], "<b>'東京": ["a", "b"]})


def settings_in(folder, *overrides):
    return build_settings(apply_overrides({}, overrides), folder / "cppcoad.yaml")


@pytest.fixture(scope="module")
def tracker(tmp_path_factory):
    return Tracker(settings_in(tmp_path_factory.mktemp("tracking")))


@pytest.fixture
def run(tracker):
    return tracker.start("a test", "test")


@pytest.fixture(scope="module")
def report():
    return check_rows(FRAME, FRAME, {"load": "number"}, ["a", "a"])


def artifacts(run, tmp_path):
    folder = Path(run.client.download_artifacts(run.id, "validations", str(tmp_path)))
    return {path.name: json.loads(path.read_text()) for path in folder.rglob("*.json")}


def test_a_run_names_its_settings_commit_and_user(tracker, monkeypatch):
    monkeypatch.setenv("CPPCOAD_USER", "ana")
    git = ["git", "-C", tracker.settings.file.parent, "-c", "user.name=a", "-c", "user.email=a@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "--no-gpg-sign", "-m", "first"], check=True)
    with tracker.run("train", "training", tags={"prefect.flow_run_id": "abc"}) as run:
        tags = tracker.client.get_run(run.id).data.tags
    assert tags["mlflow.source.git.commit"] == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert tags["mlflow.source.name"] == str(tracker.settings.file)
    assert (tags["mlflow.user"], tags["prefect.flow_run_id"]) == ("ana", "abc")


@pytest.mark.parametrize("count", [1, 5000])
def test_mlflow_reads_a_dataset_back_with_its_source_and_schema(run, tmp_path, count):
    files = [tmp_path / f"day {number}.csv" for number in range(count)]
    log_dataset(run, "history", FRAME, files=files, fingerprint=f"{count:x<64}", context="training")
    (logged,) = run.client.get_run(run.id).inputs.dataset_inputs
    assert mlflow.data.get_source(logged.dataset).uri == str(files[0] if count == 1 else tmp_path)
    schema = Schema.from_json(json.dumps(json.loads(logged.dataset.schema)["mlflow_colspec"]))
    assert [(column.name, column.type.name) for column in schema] == [("load", "double"), ("<b>'東京", "string")]
    assert json.loads(logged.dataset.profile)["num_rows"] == 2 and logged.tags[0].value == "training"


@pytest.mark.parametrize("url", ["ops:hunter2@db/rows", "db/rows?sslpassword=hunter2", "ops:a/hunter2?@db/rows"])
def test_the_source_of_a_stream_holds_no_secret(run, tmp_path, url):
    source = f"sql=postgresql://{url}", "query=select * from t where key = 'hunter2'", "watermark=n"
    log_stream_source(run, settings_in(tmp_path, *(f"sources.stream.{each}" for each in source)))
    (logged,) = run.client.get_run(run.id).inputs.dataset_inputs
    assert "postgresql://" in logged.dataset.source and "hunter2" not in logged.dataset.source


def test_a_reports_suite_and_result_become_artifacts(run, report, tmp_path):
    log_validations(run, "history", report)
    found = artifacts(run, tmp_path)
    assert found["mcar_imputation.result.json"]["success"] and found["mcar_imputation.suite.json"]["expectations"]


def test_a_long_batch_keeps_its_first_chunks_and_each_first_failure(run, report, tmp_path):
    settings, failed = settings_in(tmp_path), replace(report, checks=(replace(report.checks[0], passed=False),))
    spool_validations(settings, "../<a> 東京.csv", {n: failed if n >= 25 else report for n in range(1, 31)})
    (folder,) = spooled_batches(settings)
    upload_spooled(run, folder)
    found = artifacts(run, tmp_path)
    assert sorted(int(name[6:8]) for name in found if name.endswith("result.json")) == [*range(1, 21), 25]
    assert found["batch.json"]["batch"] == "../<a> 東京.csv" and not spooled_batches(settings)
    assert found["batch.json"]["chunks"][-1] == {"chunk": 30, "failed_checks": ["columns"]}


def test_a_spool_that_cannot_be_written_stops_no_batch(report, tmp_path, caplog):
    settings = settings_in(tmp_path)
    settings.home.write_text("not a folder")
    spool_validations(settings, "rows.csv", {1: report})
    assert "cannot be kept" in caplog.text


def test_the_spool_and_the_links_do_not_load_mlflow():
    code = "import sys, tasks.models.mlflow.runs.validations, tasks.base.links; sys.exit('mlflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[4]).returncode == 0


@pytest.mark.parametrize(
    ("override", "url"),
    [
        ("stores.mlflow=https://ops:hunter2@mlflow.example/team/?token=x", "https://mlflow.example/team"),
        ("stores.mlflow=https://ops:hunter/2@mlflow.example", None),
        ("stores.mlflow=postgresql://ops:hunter2@db/mlflow", None),
        ("stores.mlflow=https://ops:${NOT_EXPORTED}@mlflow.example", None),
        ("serve.host=0.0.0.0", "http://127.0.0.1:5000"),
        ("serve.host=::1", "http://[::1]:5000"),
        ("serve.mlflow_port=0", None),
    ],
)
def test_the_address_of_the_ui(tmp_path, override, url):
    assert ui_url(settings_in(tmp_path, override)) == url


def test_links_follow_the_port_that_serve_took(tmp_path):
    settings = settings_in(tmp_path)
    with serving_at(settings, "http://127.0.0.1:4321"):
        assert run_url(settings, "1", "abc").startswith("http://127.0.0.1:4321/#/experiments/1/runs/abc?")
    assert version_url(settings, 2).startswith("http://127.0.0.1:5000/#/models/cppcoad-default/versions/2?")
