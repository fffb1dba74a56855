from dataclasses import replace

import numpy as np
import pytest

from cppcoad.errors import InputError
from cppcoad.rows.roles import Role
from tasks.experiments import splits
from tasks.experiments.splits import check_first_split, draw_split, run_split

FRESH = ("calibration.mode=fresh", "experiment.runs=1")


def test_stream_pool_and_training_rows_are_apart_and_differ_between_splits(plan):
    _, study = plan("oran")
    draw = draw_split(study, 0)
    assert np.bincount(draw.split.roles) == pytest.approx([800, 400, 400, 800], abs=2)
    assert (draw.split.roles[[*draw.stream, *draw.pool]] == Role.CALIBRATION).all()
    assert len(set(draw.stream) - set(draw.pool)) == study.steps
    assert not study.dataset.is_anomaly[draw.pool].any()
    assert set(draw_split(study, 1).stream) != set(draw.stream)


def test_all_methods_and_grid_points_share_one_fit(plan, monkeypatch):
    fits, fit_model = [], splits.fit_model
    monkeypatch.setattr(splits, "fit_model", lambda *args: fits.append(1) or fit_model(*args))
    outcome = run_split(plan("lambda", delta="0.9,0.95")[1], 0)
    assert (len(fits), len(outcome.traces)) == (1, 4 * 2 * 2 * 2)


def test_a_grid_point_equals_a_run_with_those_settings(compare):
    grid = compare("oran", alpha="0.2,0.1", trust_decay="20,9").as_json()
    alone = compare("oran", "detection.alpha=0.2", "model.trust_decay=9").as_json()
    assert grid["grid"][2]["methods"] == alone["methods"]
    assert (grid["alpha"], grid["lambda"], grid["varied"]) == (0.1, 20, ["lambda", "alpha"])
    assert grid["methods"] == grid["grid"][1]["methods"]


def test_the_seed_changes_the_table(compare):
    assert compare("oran").as_json()["methods"] != compare("oran", "seed=1").as_json()["methods"]


def test_fresh_rows_are_generated_and_no_method_depends_on_the_others(compare):
    both = compare("oran", *FRESH, methods="coad,c-coad,c-pp-screen").as_json()["methods"]
    alone = compare("oran", *FRESH, methods="c-pp-screen").as_json()["methods"]["c-pp-screen"]
    full = compare("oran", *FRESH, "calibration.early_stopping=false", methods="c-coad").as_json()["methods"]
    assert alone.items() <= both["c-pp-screen"].items()
    assert alone["guarantee"] == "proved"
    assert full["c-coad"]["rows_per_step"] == 199 > both["c-coad"]["rows_per_step"] > alone["rows_per_step"]


def test_fresh_mode_without_a_generator_runs_only_while_rows_last(plan):
    def run(*overrides):
        _, study = plan("oran", *FRESH, *overrides, methods="coad")
        return run_split(replace(study, dataset=replace(study.dataset, source=None)), 0)

    assert run("calibration.size=9").traces
    with pytest.raises(InputError, match=r"coad reads up to 199 .* calibration.mode=reuse"):
        run("calibration.early_stopping=false")


def test_too_few_anomalies_for_the_scorer_are_found_before_any_fit(plan):
    with pytest.raises(InputError, match="learns from labelled anomalies"):
        check_first_split(plan("oran", "experiment.anomaly_rate=0.003")[1])
