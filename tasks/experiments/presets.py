"""The two presets side by side: each fits its own model on half the rows, and decides the other half."""

from dataclasses import replace

import numpy as np

from cppcoad.errors import InputError
from cppcoad.evaluation.estimates import ratio_error
from cppcoad.log import log
from cppcoad.model.fitting import fit_model
from cppcoad.model.split import split_history
from cppcoad.presets import PRESETS, Preset
from cppcoad.rows.roles import LOTS, Role, roles_by_lot
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.metrics import EVENTS, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore, Pool
from tasks.experiments.study import Study

_MOST_RUNS = 5
_MOST_ROWS = 60_000


def compare_presets(study: Study) -> dict[str, dict[str, float | None]]:
    """A study's own streams are too short for this: a plain false share needs many alarms."""
    runs = range(min(study.runs, _MOST_RUNS))
    try:
        totals = {name: [_run(study, preset, run) for run in runs] for name, preset in PRESETS.items()}
    except InputError as error:
        log.warning("The presets are not compared, since half the rows are too few. %s", error)
        return {}
    return {
        name: _figures(dict(zip([*EVENTS, "steps"], np.transpose(counts), strict=True)))
        for name, counts in totals.items()
    }


def _run(study: Study, preset: Preset, run: int) -> np.ndarray:
    """The total of each of EVENTS, and the steps. A user's own scorer, twin and alpha serve both presets."""
    data, rng = study.dataset, np.random.default_rng([study.seed, 2, run])
    history, stream = np.array_split(rng.permutation(len(data))[:_MOST_ROWS], 2)
    seed, is_anomaly, lots = int(rng.integers(2**62)), data.is_anomaly[history], np.empty(len(history), dtype=int)
    for members in (is_anomaly, ~is_anomaly):
        lots[members] = np.arange(members.sum()) % LOTS
    own = study.configs[study.main.score]
    scorer = preset.score if isinstance(own.scorer, str) else own.scorer
    config = replace(own, scorer=scorer, split=preset.split, range_guard=preset.range_guard, seed=seed)
    frame, roles = data.frame.iloc[history], roles_by_lot(lots, preset.split, is_anomaly)
    split = split_history(
        frame, data.inputs.features, data.inputs.context_spec, is_anomaly, roles, history, preset.split
    )
    model = fit_model(split, config)
    calibration = model.score(frame.iloc[split.nominal(Role.CALIBRATION)])
    store = MemoryStore.holding({key: calibration.scores[rows] for key, rows in calibration.contexts.groups().items()})
    policy = Policy(preset.method, study.main.alpha, study.main.delta, rule=preset.rule, seed=seed)
    decided, _ = decide(model, policy, model.score(data.frame.iloc[stream]), Pool(store), StreamState())
    happened = events(decided.alarm, data.is_anomaly[stream].astype(float), decided.queried, decided.rows_used)
    return np.append(happened.sum(axis=1), len(stream))


def _figures(counts: dict[str, np.ndarray]) -> dict[str, float | None]:
    caught, false = counts["true_alarms"], counts["false_alarms"]
    pairs = {"recall": (caught, caught + counts["missed"]), "false_share": (false, caught + false)}
    pairs["query_rate"] = counts["queries"], counts["steps"]
    figures = {"runs": len(caught), "steps": counts["steps"][0], "alarms": (caught + false).mean()}
    for name, (part, whole) in pairs.items():
        figures |= {name: part.sum() / whole.sum() if whole.any() else np.nan, f"{name}_se": ratio_error(part, whole)}
    return {name: None if value is None or np.isnan(value) else float(value) for name, value in figures.items()}
