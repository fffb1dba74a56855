import pytest

from configs.experiment import Experiment, experiment_names, load_experiment
from cppcoad.errors import InputError

PAPER = {
    "oran": (0.95, 5, 1, 0.3, 300),
    "lambda": (0.95, 5, 1, 0.3, 300),
    "thyroid": (0.99, 10, 4, 0, 300),
    "thyroid-scores": (0.95, 10, 2, 0, 50),
    "5g-nidd": (0.95, 1, 1, 0.2, 300),
    "coloran": (0.95, 3, 1, 0.3, 300),
    "nsl-kdd": (0.95, 10, 4, 0, 300),
}


def test_every_shipped_file_is_covered_here():
    assert set(experiment_names()) == set(PAPER)


@pytest.mark.parametrize("name", PAPER)
def test_a_shipped_experiment_has_the_papers_settings(name, tmp_path):
    settings, experiment = load_experiment(name, tmp_path)
    policy, model = settings.policy(), settings.model
    found = policy.delta, model.params["max_depth"], model.twin_components, experiment.trim, experiment.steps
    assert found == PAPER[name]
    assert (policy.alpha, policy.zeta, policy.ties, policy.mode) == (0.1, "lord", "conservative", "reuse")
    assert experiment.runs == 100
    assert not experiment.methods or "c-pp-screen" in experiment.methods
    assert settings.home == tmp_path / "cppcoad-experiments"


def test_overrides_reach_the_settings_and_the_experiment(tmp_path):
    settings, experiment = load_experiment("oran", tmp_path, ["detection.ties=random", "experiment.trim=0"])
    assert (settings.detection.ties, experiment.trim) == ("random", 0)


def test_an_override_replaces_what_would_defeat_it(tmp_path):
    settings, experiment = load_experiment("lambda", tmp_path, ["detection.alpha=0.05", "model.score=k-means"])
    assert (settings.detection.alpha, experiment.alpha, settings.model.params) == (0.05, (), {})
    assert experiment.trust_decay == (1, 4, 7, 10)


def test_options_are_lists_without_repeats_and_none_changes_nothing():
    changed = Experiment(runs=7).changed({"alpha": "0.05, 0.1,0.10", "runs": None})
    assert (changed.alpha, changed.runs) == ((0.05, 0.1), 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": "0.1,1"}, "--alpha must be less than 1"),
        ({"delta": "high"}, "--delta must be a valid number"),
        ({"trust_decay": "nan"}, "--lambda must be a finite number"),
        ({"runs": 0}, "--runs must be greater"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Experiment().changed(options)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("thyriod", [], "Did you mean 'thyroid'"),
        ("oran", ["experiment.step=5"], "Did you mean 'steps'"),
        ("oran", ["data.history=rows.csv"], "Use --data"),
        ("oran", ["detection.alpha=2"], "detection.alpha"),
    ],
)
def test_a_bad_name_or_override_is_refused(name, overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_experiment(name, tmp_path, overrides)
