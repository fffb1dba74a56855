import pytest

from configs.experiment import load_experiment
from tasks.experiments.datasets import load_dataset
from tasks.experiments.splits import run_split
from tasks.experiments.study import plan_study
from tasks.experiments.summary import summarise

SMALL = ("experiment.rows=2400", "experiment.steps=60", "model.params.trees=5", "experiment.runs=2")


@pytest.fixture(scope="session")
def plan(tmp_path_factory):
    """The settings and study of a shipped experiment, by default at a size that fits in an instant."""

    def planned(name, *overrides, data=None, small=True, **options):
        folder = tmp_path_factory.mktemp("experiment")
        settings, experiment = load_experiment(name, folder, [*(SMALL if small else ()), *overrides])
        experiment = experiment.changed(options)
        return settings, plan_study(settings, experiment, load_dataset(settings, experiment, data))

    return planned


@pytest.fixture(scope="session")
def compare(plan):
    def compared(*args, **kwargs):
        _, study = plan(*args, **kwargs)
        return summarise(study, [run_split(study, run) for run in range(study.runs)])

    return compared
