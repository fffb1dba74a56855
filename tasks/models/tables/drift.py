"""Two drift monitors a context: the stream against the calibration rows, and against the twin's holdout."""

import numpy as np

from configs.settings import Settings
from cppcoad.drift import DriftMonitor, is_drifting
from cppcoad.model.model import Scored
from cppcoad.rows.contexts import POOLED
from tasks.ledger.records.state import State
from tasks.ledger.records.stream import DriftMonitorName, DriftSignal
from tasks.models.tables.pool import LiveStore

_LEAST_REFERENCE = 30
_FRESH_REFERENCE = 500


def watch(
    settings: Settings, state: State, store: LiveStore, scored: Scored, steps: np.ndarray, degraded: np.ndarray | None
) -> tuple[np.ndarray, list[DriftSignal]]:
    """Whether each row was decided while its context's calibration was in doubt, and the signals that began.

    The monitors pass over degraded rows: a dead sensor has its own alert, and no retraining would mend it.
    """
    policy, model = settings.policy(), store.version.model
    drifting, began = np.zeros(len(scored.scores), dtype=bool), list[DriftSignal]()
    if not settings.drift.enabled:
        state.drift = {}
        return drifting, began
    groups = scored.contexts.groups() if policy.method_spec.per_context else {POOLED: np.arange(len(drifting))}
    size = policy.calibration_size if policy.mode == "reuse" else _FRESH_REFERENCE
    for key, rows in groups.items():
        watched = rows if degraded is None else rows[~degraded[rows]]
        share = _anomaly_share(settings, store.version.notes["anomaly_rates"], key)
        references: dict[DriftMonitorName, np.ndarray] = {
            "pool": store.stored_window(key, size)[1] if store.serves(key) else np.empty(0),
            "twin": model.context_models[key].trust.holdout if key in model.context_models else np.empty(0),
        }
        for kind, reference in references.items():
            if len(reference) < _LEAST_REFERENCE:
                continue
            monitor = DriftMonitor(reference, level=settings.drift.level, anomaly_share=share)
            before = state.drift.setdefault(key, {}).get(kind, {})
            flags, state.drift[key][kind] = monitor.watch(scored.scores[watched], before)
            if degraded is not None:
                flags = np.append(is_drifting(before), flags)[np.cumsum(~degraded[rows])]
            if kind == "pool":
                drifting[rows] = flags
            if flags.any() and not is_drifting(before):
                name = model.context_models[key].name if key in model.context_models else key
                began.append({"step": int(steps[rows[flags.argmax()]]), "context": name, "monitor": kind})
    return drifting, began


def _anomaly_share(settings: Settings, rates: dict[str, float], key: str) -> float:
    """The share of anomalies that is still ordinary: a fifth, or more where the history had many."""
    if settings.drift.anomaly_share is not None:
        return settings.drift.anomaly_share
    return min(max(0.2, rates.get(key, rates[POOLED]) + 0.1), 0.95)
