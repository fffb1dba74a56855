import os
import subprocess
import sys

import numpy as np
import pytest

from configs.loading import load_settings
from tests.samples import Project, sample_rows

ROLES = ["--label", "attack", "--context", "protocol", "--id", "id"]


@pytest.fixture
def folder(cppcoad, tmp_path):
    empty = Project(tmp_path, cppcoad)
    empty.write("rows.csv", sample_rows(600, seed=0))
    return empty


def test_the_demo_leaves_a_folder_of_the_users_alone(folder):
    assert folder.run("demo", "--dir", ".").exit_code == 2
    assert [path.name for path in folder.folder.iterdir()] == ["rows.csv"]


def test_init_writes_overrides_and_awkward_names_so_that_they_read_back(folder):
    names = {"load": "on", "delay": "a: b # c", "errors": "null", "port": 'größe "x"'}
    folder.write("rows.csv", sample_rows(600, seed=0).rename(columns=names))
    overrides = ["detection.alpha=0.05", "model.score=forest", "model.params.trees=7", "alerts.webhook=${HOOK}"]
    assert folder.with_settings(*overrides).run("init", "rows.csv", *ROLES).exit_code == 0
    settings = load_settings(folder.folder / "cppcoad.yaml", [])
    assert set(settings.data.features) == {*names.values(), "secure"}
    assert (settings.detection.alpha, settings.model.params, settings.alerts.webhook) == (0.05, {"trees": 7}, "${HOOK}")
    assert settings.missing.mcar == "enforce"


def test_init_writes_warn_and_says_why_where_values_are_not_missing_at_random(folder):
    rows = sample_rows(600, seed=0)
    folder.write("rows.csv", rows.assign(errors=np.where(rows.load > 1, np.nan, rows.errors)))
    folder.run("init", "rows.csv", *ROLES)
    text = (folder.folder / "cppcoad.yaml").read_text()
    assert "mcar: warn" in text and "'errors'" in text and "The guarantee needs less" in text


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["init", "absent.csv"], "does not exist"),
        (["init", "rows.csv", "--label", "atack"], "attack"),
        (["init", "rows.csv", "--label", "port"], "--normal"),
        (["init", "rows.csv", "--bins", "50"], "--context"),
        (["init", "rows.csv", "--context", "load", "--bins", "2,1"], "rise"),
        (["init", "rows.csv", "--set", "detection.alhpa=1"], "detection.alpha"),
        (["train"], "cppcoad init"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, arguments, said):
    outcome = folder.run(*arguments)
    assert outcome.exit_code == 2 and said in outcome.stderr
    assert [path.name for path in folder.folder.iterdir()] == ["rows.csv"]


def test_before_training_commands_say_what_comes_first(folder):
    folder.run("init", "rows.csv", *ROLES)
    assert "--force" in folder.run("init", "rows.csv").stderr
    for command in (["detect", "rows.csv"], ["add-nominal", "rows.csv"], ["calibrate"]):
        outcome = folder.run(*command)
        assert outcome.exit_code == 2 and "cppcoad train" in outcome.stderr
    assert "cppcoad train" in folder.run("status").stdout
    assert folder.run("audit", "verify").exit_code == 0


def test_a_quarantined_batch_exits_2_and_can_be_sent_again_or_given_up(project):
    rows = sample_rows(300, seed=1)
    gaps = project.write("gaps.csv", rows.assign(errors=np.nan))
    outcome = project.run("detect", gaps, project.write("short.csv", rows[["id"]]), "--json")
    assert outcome.exit_code == 2 and [batch["outcome"] for batch in outcome.json["batches"]] == ["quarantined"] * 2
    assert gaps.exists() and not project.run("status", "--json").json["healthy"]

    assert project.run("resend", "gaps.csv").exit_code == 2
    assert project.with_settings("missing.mcar=warn").run("resend", "gaps.csv").exit_code == 0
    assert "Did you mean 'short.csv'" in project.run("resend", "--drop", "shrt.csv").stderr
    assert project.run("resend", "--drop", "short.csv").exit_code == 0
    status = project.run("status", "--json").json
    assert status["healthy"] and status["steps"] == 300


def test_a_dry_pool_exits_2_and_says_how_many_rows_it_needs(project):
    outcome = project.with_settings("calibration.mode=fresh").run("detect", project.write("a.csv", sample_rows(99, 1)))
    assert outcome.exit_code == 2 and "for context 'tcp'" in outcome.stderr and "add-nominal" in outcome.stderr


def test_light_commands_work_beside_a_users_own_flows_and_tasks_and_load_nothing_heavy(project):
    project.decide(sample_rows(5, seed=1))
    (project.folder / "flows").mkdir()
    for file in ("tasks.py", "flows/__init__.py"):
        (project.folder / file).write_text("raise SystemExit('the wrong module')")
    for arguments in (["--help"], ["status"], ["audit", "show", "1-0"]):
        command = [sys.executable, "-X", "importtime", "-m", "cppcoad_launcher", *arguments]
        environment = os.environ | {"PYTHONPATH": str(project.folder)}
        done = subprocess.run(command, cwd=project.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-500:]
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "click" in loaded and not loaded & {"sklearn", "scipy", "mlflow", "prefect", "great_expectations"}
