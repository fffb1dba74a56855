"""What a comparison of methods consists of, and the shipped ones in `configs/experiments/`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from configs.loading import apply_overrides, build_settings
from configs.settings import Section, Settings
from cppcoad.errors import InputError, require_choice, suggest

WORKSPACE = "cppcoad-experiments"
_SHIPPED = Path(__file__).parent / "experiments"
_AXES = {
    "detection.alpha": "alpha",
    "detection.delta": "delta",
    "model.trust_decay": "trust_decay",
    "model.score": "scores",
}


def _listed(value: Any) -> Any:
    return re.split(r"\s*,\s*", value.strip()) if isinstance(value, str) else value


Item = TypeVar("Item")
Several = Annotated[
    tuple[Item, ...], BeforeValidator(_listed), AfterValidator(lambda items: tuple(dict.fromkeys(items)))
]
ContextRows = Annotated[float, Field(gt=0, lt=1)]


class Experiment(Section):
    """An empty list stands for the settings' one value; for `methods`, for all that suit the settings."""

    title: str = "Comparison of methods"
    dataset: Literal["oran", "thyroid", "nsl-kdd", "5g-nidd", "coloran"] | None = None
    rows: Annotated[int, Field(ge=100, le=10_000_000)] | None = None
    """The most rows to take from the data set."""
    anomaly_rate: ContextRows = 0.1
    trim: Annotated[float, Field(ge=0, lt=1)] = 0.0
    whole_pool: bool = False
    """In `reuse` mode, a query reads all calibration rows rather than the default window of them."""
    runs: Annotated[int, Field(ge=1, le=100_000)] = 30
    steps: Annotated[int, Field(ge=3)] | None = None
    methods: Several[str] = ()
    scores: Several[str] = ()
    alpha: Several[ContextRows] = ()
    delta: Several[ContextRows] = ()
    trust_decay: Several[Annotated[float, Field(ge=0)]] = ()

    def changed(self, options: Mapping[str, Any]) -> "Experiment":
        """With the values of the command's options, wherever one was given."""
        given = {name: value for name, value in options.items() if value is not None}
        return _validated(self.model_dump() | given, "--")


def experiment_names() -> list[str]:
    return sorted(file.stem for file in _SHIPPED.glob("*.yaml"))


def load_experiment(name: str, folder: Path, overrides: Sequence[str] = ()) -> tuple[Settings, Experiment]:
    """A shipped experiment, with its workspace in `folder`. Its own keys are set as `experiment.KEY`."""
    require_choice("The experiment", name, experiment_names())
    values = yaml.safe_load((_SHIPPED / f"{name}.yaml").read_text(encoding="utf-8"))
    for key in {override.partition("=")[0].strip() for override in overrides}:
        if key.partition(".")[0] == "data":
            raise InputError(f"{name} reads its data as published, so {key} cannot be set. Use --data.")
        # The experiment's own list of values, or its forest's depth, would defeat such an override.
        values["experiment"].pop(_AXES.get(key), None)
        if key == "model.score":
            values["model"].pop("params", None)
    values = apply_overrides({"workspace": WORKSPACE, **values}, overrides)
    experiment = _validated(values.pop("experiment"), "experiment.")
    if experiment.dataset is None:
        raise InputError("Setting experiment.dataset must name a data set. Leave it as it is.")
    return build_settings(values, folder / "cppcoad.yaml"), experiment


def _validated(values: Any, prefix: str) -> Experiment:
    try:
        return Experiment.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
    key = str(problem["loc"][0]) if problem["loc"] else "KEY"
    if problem["type"] == "extra_forbidden":
        raise InputError(f"Unknown setting '{prefix}{key}'.{suggest(key, Experiment.model_fields)}")
    name = "--lambda" if prefix + key == "--trust_decay" else prefix + key
    raise InputError(f"{name} {problem['msg'].replace('Input should', 'must')}; got {problem['input']!r}.")
