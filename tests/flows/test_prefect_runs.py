"""What the flows show on a real Prefect server: names, edges, states, retries and artifacts."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tasks.models.mlflow.runs.tracker import Tracker
from tests.prefect_api import FlowRun
from tests.samples import CONTEXTS, sample_rows


@pytest.fixture(scope="module")
def training(trained, prefect_url):
    return FlowRun.latest(prefect_url, "cppcoad-train", trained)


def test_the_training_graph_leads_from_the_split_through_each_context_to_the_registry(training):
    edges = training.edges(last="sync MLflow")
    expected = {
        ("read history", "split"),
        ("split", "check history"),
        ("assemble model", "calibrate gamma"),
        ("calibrate gamma", "backtest"),
        ("backtest", "register"),
        ("register", "sync MLflow"),
    }
    for context in ["all", *CONTEXTS]:
        scorer, twin = f"fit scorer: {context}", f"fit twin: {context}"
        expected |= {("split", scorer), ("check history", scorer), (scorer, twin), (twin, "assemble model")}
    assert expected <= edges
    assert ("fit scorer: tcp", "fit twin: udp") not in edges
    assert {before for before, after in edges if after == "backtest"} == {"calibrate gamma"}
    assert {name for edge in edges for name in edge} == {task["name"] for task in training.tasks("sync MLflow")}


def test_a_training_run_is_named_and_leaves_its_tables_and_links(training, trained):
    assert (training.run["name"], training.run["state_name"]) == ("default: train", "Completed")
    artifacts = training.artifacts()
    assert [row["context"] for row in artifacts["default-contexts"]] == CONTEXTS
    assert sum(row["rows"] for row in artifacts["default-contexts"]) == 4000
    for rows in ("history", "holdout"):
        assert {row["result"] for row in artifacts[f"default-{rows}-checks"]} == {"passed"}
    assert "/#/models/cppcoad-default/versions/1" in artifacts["default-mlflow-model-version"]
    run = Tracker(trained.settings).client.get_run(
        re.findall(r"runs/(\w+)", artifacts["default-mlflow-training-run"])[0]
    )
    assert run.data.tags["prefect.flow_run_id"] == training.run["id"]
    assert [each.dataset.name for each in run.inputs.dataset_inputs] == ["first.csv"]


def test_a_run_that_quarantines_a_batch_does_not_look_like_a_clean_one(project, prefect_url):
    project.run("detect", project.write("{clean}.csv", sample_rows(200, seed=1)))
    clean = FlowRun.latest(prefect_url, "cppcoad-detect", project)
    assert (clean.run["name"], clean.run["state_name"]) == ("default: detect {clean}.csv", "Completed")
    assert {("fetch", "process {clean}.csv"), ("process {clean}.csv", "sync MLflow")} == clean.edges("sync MLflow")

    broken = project.write("broken.csv", sample_rows(200, seed=2).drop(columns="load"))
    good = project.write("good.csv", sample_rows(300, seed=3))
    batches = project.run("detect", broken, good, "--json").json["batches"]
    mixed = FlowRun.latest(prefect_url, "cppcoad-detect", project)
    assert (mixed.run["name"], mixed.run["state_name"]) == ("default: detect broken.csv and 1 more", "Quarantined")
    states = {task["name"]: (task["state_type"], task["state_name"]) for task in mixed.tasks("sync MLflow")}
    assert states["process broken.csv"] == ("FAILED", "Quarantined")
    assert states["process good.csv"] == ("COMPLETED", "Completed")
    first, second = mixed.artifacts()["default-batches"]
    assert (first["outcome"], first["note"]) == ("quarantined", f"`` {batches[0]['reason']} ``")
    assert (second["rows"], second["alarms"]) == (300, batches[1]["alarms"])
    assert "/runs/" in mixed.artifacts()["default-mlflow-detection-run"]


def test_a_refusal_shows_in_the_state_with_the_gates_criteria(project, prefect_url):
    blind = project.with_settings("model.score=column:errors", "model.params={}", "model.polarity=higher")
    assert blind.run("train").exit_code == 0
    verdict = project.run("promote", "--json").json
    run = FlowRun.latest(prefect_url, "cppcoad-promote", project)
    assert (run.run["name"], run.run["state_name"]) == ("default: promote version 2", "Refused")
    shown = {row["criterion"]: row["result"] == "met" for row in run.artifacts()["default-gate"]}
    assert shown == {each["name"]: each["met"] for each in verdict["evidence"]["criteria"]}
    assert not shown["power"]


@pytest.fixture
def stumbling_webhook():
    """Refuses its first message, and takes the rest."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(503 if len(received) == 1 else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


def test_a_service_that_stumbles_is_tried_again_and_alerts_follow_each_batch(project, prefect_url, stumbling_webhook):
    url, received = stumbling_webhook
    files = [project.write(f"{seed}.csv", sample_rows(300, seed=seed)) for seed in (1, 2)]
    outcome = project.with_settings(f"alerts.webhook={url}", "alerts.events=alarms").run("detect", *files)
    assert "Warning" not in outcome.stderr
    assert [message["details"]["name"] for message in received] == ["1.csv", "1.csv", "2.csv"]
    tasks = FlowRun.latest(prefect_url, "cppcoad-detect", project).tasks("sync MLflow")
    tries = [(task["name"], task["run_count"]) for task in tasks if task["name"] not in {"fetch", "sync MLflow"}]
    assert tries == [("process 1.csv", 1), ("send alerts", 2), ("process 2.csv", 1), ("send alerts", 1)]


def test_bad_input_is_not_tried_again(project, prefect_url):
    expectations = "[{type: expect_column_values_to_be_between, kwargs: {column: load, max_value: 0}}]"
    refused = project.with_settings(f"checks.expectations={expectations}").run("train")
    assert refused.exit_code == 2
    assert "No model was registered" in refused.stderr
    run = FlowRun.latest(prefect_url, "cppcoad-train", project)
    (check,) = (task for task in run.tasks("check history") if task["name"] == "check history")
    assert (check["state_name"], check["run_count"]) == ("Failed", 1)
    assert run.artifacts()["default-history-checks"][-1]["result"] == "FAILED"


def test_suites_and_results_of_training_and_of_a_quarantined_batch_reach_mlflow(project, tmp_path):
    expectations = "[{type: expect_column_values_to_be_between, kwargs: {column: load, max_value: 50}}]"
    project = project.with_settings(f"checks.expectations={expectations}")
    project.run("detect", project.write("wild.csv", sample_rows(100, seed=1, shift=100)))
    tracker, success = Tracker(project.settings), {}
    for run in tracker.client.search_runs([tracker.experiment_id]):
        (folder := tmp_path / run.info.run_name).mkdir()
        tracker.client.download_artifacts(run.info.run_id, "validations", str(folder))
        for file in folder.rglob("*.result.json"):
            assert file.with_name(file.name.replace(".result.", ".suite.")).exists()
            success[run.info.run_name, file.name.split(".")[-3]] = json.loads(file.read_text())["success"]
    ours = {(name, "mcar_imputation"): True for name in ("train", "gamma", "detection")}
    assert success == ours | {("detection", "user_expectations"): False}
