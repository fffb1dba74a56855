import importlib
import sys
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pytest
from mlflow.exceptions import MlflowException

from cppcoad import CppcoadError, InputError
from cppcoad.model.bundle import Bundle, dump_bundle
from cppcoad.scoring.adapters import FunctionScore
from tasks.base.user_code import import_object
from tasks.models.loading import load_version
from tasks.models.mlflow.registry.entries import download_bundle, register_bundle
from tasks.models.mlflow.runs.tracker import Tracker
from tests.samples import sample_rows


@pytest.fixture
def tracker(project):
    return Tracker(project.settings)


@pytest.fixture
def version(project):
    with project.ledger.reading() as view:
        return load_version(project.settings, view, 1)


def versions(tracker):
    return sorted(int(each.version) for each in tracker.client.search_model_versions(f"name = '{tracker.name}'"))


def test_registering_a_runs_model_again_makes_no_second_version(project, tracker, version):
    run, content = tracker.start("train", "train"), dump_bundle(Bundle(version.model))
    # By the third try the ledger has recorded the version, so `least` has moved on.
    assert [register_bundle(project.settings, tracker, run, content, version, least) for least in (2, 2, 3)] == [
        2,
        2,
        2,
    ]
    assert versions(tracker) == [1, 2]


@pytest.mark.parametrize(("least", "left"), [(2, [1, 2]), (4, [1, 4])], ids=["usable", "to be used up"])
def test_a_retry_takes_over_from_a_try_that_failed_after_making_a_version(project, tracker, version, least, left):
    run, content = tracker.start("train", "train"), dump_bundle(Bundle(version.model))
    tracker.client.create_model_version(tracker.name, f"runs:/{run.id}/model", run.id)
    assert register_bundle(project.settings, tracker, run, content, version, least) == least
    assert versions(tracker) == left and download_bundle(project.settings, least) == content


def test_another_file_replaces_a_runs_model_only_until_the_ledger_may_name_it(project, tracker, version):
    run = tracker.start("train", "train")
    first, second = (dump_bundle(Bundle(version.model, {"try": number})) for number in (1, 2))
    assert [register_bundle(project.settings, tracker, run, each, version, 2) for each in (first, second)] == [2, 2]
    with pytest.raises(CppcoadError, match="already holds model version 2"):
        register_bundle(project.settings, tracker, run, first, version, 3)
    assert versions(tracker) == [1, 2] and download_bundle(project.settings, 2) == second


def register_function(project, tracker, version, path):
    """The trained model, with the function at this import path for a scorer. Returns its folder in MLflow."""
    settings = project.with_settings(f"model.score={path}", "model.trusted_types=user_tasks.score").settings
    scorer = FunctionScore(import_object(path, "model.score", settings), 1.0)
    context_models = {key: replace(each, scorer=scorer) for key, each in version.model.context_models.items()}
    model = replace(version.model, context_models=context_models, guards={})
    run = tracker.start("train", "train")
    register_bundle(settings, tracker, run, dump_bundle(Bundle(model)), version, 2)
    return f"{tracker.client.get_run(run.id).info.artifact_uri}/model"


@pytest.mark.parametrize(("module", "imported_as"), [("edited_scorer", "edited_scorer"), ("tasks", "user_tasks")])
def test_two_models_in_one_process_each_score_with_their_own_code(project, tracker, version, module, imported_as):
    loaded = []
    for factor in (1, 20):
        (project.folder / f"{module}.py").write_text(
            f"def score(rows):\n    from edited_offset import OFFSET\n    return {factor} * rows['load'] + OFFSET\n"
        )
        (project.folder / "edited_offset.py").write_text(f"OFFSET = {factor}\n")
        sys.modules.pop(imported_as, None)
        importlib.invalidate_caches()
        loaded.append(mlflow.pyfunc.load_model(register_function(project, tracker, version, f"{module}:score")))
    rows = sample_rows(20, seed=1)
    for factor, each in zip((1, 20), loaded, strict=True):
        np.testing.assert_array_equal(each.predict(rows).score, factor * rows.load + factor)
    # The process keeps its own modules, and cannot import a model's copies by mistake.
    assert not [entry for entry in sys.path if Path(entry).name == "code"]
    assert Path(sys.modules[imported_as].__file__).parent == project.folder
    assert Path(importlib.import_module("edited_offset").__file__).parent == project.folder


def test_bad_rows_raise_an_error_that_callers_of_mlflow_and_of_cppcoad_both_catch(project):
    (folder,) = project.settings.home.glob("mlflow/artifacts/*/artifacts/model")
    with pytest.raises(InputError, match="row 1, column 'load'") as refusal:
        mlflow.pyfunc.load_model(str(folder)).predict(sample_rows(2, seed=1).assign(load="heavy"))
    assert isinstance(refusal.value, MlflowException)
