"""An experiment made concrete: its rows, how it trains, and a policy for each method at each grid point."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from configs.experiment import Experiment
from configs.settings import Settings
from cppcoad.errors import InputError, require_choice
from cppcoad.log import log
from cppcoad.model.fitting import TrainingConfig
from cppcoad.stream.policy import METHODS, Policy
from tasks.experiments.datasets import Dataset
from tasks.experiments.results import PointValues
from tasks.models.tables.config import training_config

_STEPS = 300
_BH_STEPS = 3000
_LEAST_NOMINAL = 60
_LEAST_ANOMALIES = 3


@dataclass(frozen=True)
class Point:
    score: str
    trust_decay: float
    alpha: float
    delta: float

    def values(self) -> PointValues:
        return {"score": self.score, "lambda": self.trust_decay, "alpha": self.alpha, "delta": self.delta}

    def value(self, name: str) -> Any:
        return dict(self.values())[name]


@dataclass(frozen=True)
class Study:
    title: str
    dataset: Dataset
    configs: dict[str, TrainingConfig]
    """One for each score. Its models are fitted once a split, and serve every method and point."""
    policies: dict[Point, dict[str, Policy]]
    main: Point
    """The settings' own values, where the grid has them; otherwise the first of each list."""
    runs: int
    steps: int
    seed: int


def plan_study(settings: Settings, experiment: Experiment, dataset: Dataset) -> Study:
    anomalies = int(dataset.is_anomaly.sum())
    if anomalies < _LEAST_ANOMALIES or len(dataset) - anomalies < _LEAST_NOMINAL:
        raise InputError(
            f"The data has {len(dataset) - anomalies:,} nominal rows and {anomalies:,} anomalies, and a "
            f"comparison needs at least {_LEAST_NOMINAL} and {_LEAST_ANOMALIES}. Give more labelled rows."
        )
    policy = settings.policy()
    steps = experiment.steps or min(_BH_STEPS if policy.is_bh else _STEPS, len(dataset) // 10)
    if steps > (most := len(dataset) // 4):
        raise InputError(
            f"A stream of {steps:,} steps would leave too few of these {len(dataset):,} rows to calibrate "
            f"with. Give more rows, or --steps {most} or fewer."
        )
    if experiment.whole_pool and policy.mode == "reuse" and policy.size is None:
        policy = replace(policy, size=len(dataset))
    own: tuple = (settings.model.score, settings.model.trust_decay, policy.alpha, policy.delta)
    listed = (experiment.scores, experiment.trust_decay, experiment.alpha, experiment.delta)
    axes: list[tuple] = [values or (value,) for values, value in zip(listed, own, strict=True)]
    methods = _policies(policy, experiment.methods)
    policies = {
        point: {name: replace(each, alpha=point.alpha, delta=point.delta) for name, each in methods.items()}
        for point in (Point(*values) for values in product(*axes))
    }
    main = Point(*(value if value in axis else axis[0] for axis, value in zip(axes, own, strict=True)))
    configs = {score: replace(_config(settings, score), trim=experiment.trim) for score in axes[0]}
    return Study(experiment.title, dataset, configs, policies, main, experiment.runs, steps, settings.seed)


def _policies(policy: Policy, named: tuple[str, ...]) -> dict[str, Policy]:
    """A method that the threshold rule excludes is an error only if the user asked for it."""
    policies = {}
    for name in named or METHODS:
        require_choice("Each method", name, METHODS)
        rule = policy.rule if METHODS[name].online_rule else "lord"
        try:
            policies[name] = replace(policy, method=name, rule=rule)
        except InputError as error:
            if named:
                raise InputError(f"{name} cannot be among the --methods. {error}") from error
            log.warning("%s is left out. %s", name, error)
    return policies


def _config(settings: Settings, score: str) -> TrainingConfig:
    if score != settings.model.score:
        model = settings.model.model_copy(update={"score": score, "params": {}, "polarity": None})
        settings = settings.model_copy(update={"model": model})
    return replace(training_config(settings), holdout_limit=None)
