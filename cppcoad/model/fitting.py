"""The plan by which a model is fitted: scorers, then twins, then each twin's trust.

`fit_model` takes these steps in turn. The training flow takes the same ones as tasks, side by side.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from zlib import crc32

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.model import ContextModel, Model, scorer_in_context
from cppcoad.model.split import LEAST_TWIN_ROWS, ContextRows, Split
from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import POOLED, Contexts
from cppcoad.rows.features import Rows
from cppcoad.rows.ranges import NominalRange, RangeGuard
from cppcoad.rows.roles import Role
from cppcoad.rows.tables import as_frame, require_columns
from cppcoad.scoring.adapters import BY_LABELS
from cppcoad.scoring.ensemble import TreeEnsemble
from cppcoad.scoring.forest import Forest
from cppcoad.scoring.guard import require_row_by_row, score_rows, wrap_user_errors
from cppcoad.scoring.protocols import Scorer, Twin
from cppcoad.scoring.twins import MixtureTwin

TWIN_SAMPLE_SIZE = 4096
LEAST_NOMINAL = 30
"""With fewer nominal rows in its score split, or fewer anomalies, a context borrows the pooled scorer."""
LEAST_ANOMALIES = 5
_LEAST_RANGE_ROWS = 300
_MOST_SUMMARY_ROWS = 10_000


@dataclass(frozen=True)
class TrainingConfig:
    scorer: Scorer | str = "auto"
    """A name is one of BY_LABELS."""
    twin: Twin = field(default_factory=MixtureTwin)
    trust_decay: float = 5.0
    max_trust: float = 0.5
    trim: float = 0.0
    """The share of highest-scoring rows hidden from the twin, to make it wrong in an experiment."""
    seed: int = 0
    split: str = "paper"
    range_guard: bool = False
    holdout_limit: int | None = None
    """Trust is measured on this many of each context's newest holdout rows, or on all of them."""

    def __post_init__(self) -> None:
        if not isinstance(self.max_trust, Real) or not 0 <= self.max_trust < 1:
            raise InputError(f"max_trust must be at least 0 and below 1; got {self.max_trust!r}.")
        if not isinstance(self.trust_decay, Real) or not 0 <= self.trust_decay < np.inf:
            raise InputError(f"trust_decay must be 0 or more; got {self.trust_decay!r}.")

    def seed_for(self, key: str) -> int:
        return crc32(f"{self.seed}/{key}".encode())


class FitPlan:
    """What there is to fit on a split: each context's rows, the pooled ones first, and a scorer that suits them."""

    def __init__(self, split: Split, config: TrainingConfig) -> None:
        self.split = split
        self.contexts = {context.key: context for context in split.by_context()}
        self.config = resolve_scorer(config, self.contexts[POOLED])


def fit_model(split: Split, config: TrainingConfig) -> Model:
    plan = FitPlan(split, config)
    scorers = {key: fit_scorer(rows, plan.config) for key, rows in plan.contexts.items()}
    fitted = [fit_twin(rows, scorers[key], scorers[POOLED], plan.config) for key, rows in plan.contexts.items()]
    return calibrate(assemble(plan, fitted), split, config)


def resolve_scorer(config: TrainingConfig, pooled: ContextRows) -> TrainingConfig:
    """The configuration with a scorer that this history can fit."""
    anomalies = int(pooled.is_anomaly.sum())
    if isinstance(config.scorer, str):
        labelled, unlabelled = BY_LABELS[config.scorer]
        return replace(config, scorer=labelled if anomalies >= LEAST_ANOMALIES else unlabelled)
    if config.scorer.needs_anomalies and anomalies < LEAST_ANOMALIES:
        raise InputError(
            f"This scorer learns from labelled anomalies, and its share of the history has {anomalies}; it "
            f"needs {LEAST_ANOMALIES}. Label more, or use a score that needs none, such as 'k-means'."
        )
    return config


def fit_scorer(context: ContextRows, config: TrainingConfig) -> Scorer | None:
    """None where the context is to borrow the pooled scorer."""
    scorer, rows, is_anomaly = config.scorer, context.score_rows, context.is_anomaly
    assert not isinstance(scorer, str)
    if isinstance(scorer, TreeEnsemble):
        with wrap_user_errors("Fitting the scorer"):
            return (
                scorer.fit(rows, is_anomaly, config.seed_for(POOLED), context.contexts)
                if context.key == POOLED
                else None
            )
    lacks_anomalies = scorer.needs_anomalies and is_anomaly.sum() < LEAST_ANOMALIES
    if context.key != POOLED and (lacks_anomalies or (~is_anomaly).sum() < LEAST_NOMINAL):
        return None
    if not scorer.needs_anomalies:
        rows, is_anomaly = rows.take(np.flatnonzero(~is_anomaly)), is_anomaly[~is_anomaly]
    with wrap_user_errors("Fitting the scorer"):
        fitted = scorer.fit(rows, is_anomaly, config.seed_for(context.key))
    if context.key == POOLED:
        require_row_by_row(fitted, rows)
    # A scorer that learns nothing here is the same for every context, and is stored once.
    return None if fitted is scorer and context.key != POOLED else fitted


def fit_twin(context: ContextRows, own: Scorer | None, pooled: Scorer | None, config: TrainingConfig) -> ContextModel:
    """The context's model, with the scores of its twin's draws, before the twin's trust is measured."""
    scorer = own or pooled
    assert scorer is not None
    scorer, real, features = scorer_in_context(scorer, context.key), context.twin_rows, context.twin_rows.features
    if config.trim:
        kept = max(2, round(len(real) * (1 - config.trim)))
        real = real.take(np.argsort(score_rows(scorer, real), kind="stable")[:kept])
    rng = np.random.default_rng(config.seed_for(context.key))
    with wrap_user_errors("The twin"):
        drawn = config.twin.draw(real, None if context.key == POOLED else context.name, TWIN_SAMPLE_SIZE, rng)
    if not isinstance(drawn, Rows | pd.DataFrame) or not len(drawn):
        raise InputError(f"The twin gave no rows for '{context.name}'. It must return a DataFrame of features.")
    if isinstance(drawn, pd.DataFrame):
        require_columns(table := as_frame(drawn), list(features.kinds), "The twin's rows")
        drawn = features.prepare(table)
    twin_scores = np.sort(score_rows(scorer, drawn))
    positions = rng.permutation(np.flatnonzero(~context.is_anomaly))[:_MOST_SUMMARY_ROWS]
    nominal = context.score_rows.take(positions) if len(positions) >= LEAST_TWIN_ROWS else context.twin_rows
    return ContextModel(
        name=context.name,
        scorer=own,
        trust=Trust.measure(twin_scores, np.empty(0), config.trust_decay, config.max_trust),
        training_scores=np.sort(score_rows(scorer, nominal)),
        nominal_quantiles=np.quantile(nominal.numbers, [0.05, 0.5, 0.95], axis=0, method="nearest"),
        nominal_modes=np.array([np.bincount(codes).argmax() for codes in _known_codes(nominal)], dtype=np.int32),
        rows=context.rows,
    )


def assemble(plan: FitPlan, fitted: Iterable[ContextModel]) -> Model:
    """`fitted` is in the order of the plan's contexts."""
    split = plan.split
    model = Model(
        features=split.rows.features,
        context_spec=split.context_spec,
        context_models=dict(zip(plan.contexts, fitted, strict=True)),
        fitted_keys=np.sort(split.keys[split.roles != Role.CALIBRATION]),
        guards=fit_guards(split) if plan.config.range_guard else {},
    )
    if not model.scorer(POOLED).needs_anomalies:
        return model
    anomalies = np.flatnonzero(split.is_anomaly & (split.roles == Role.SCORE))[:_MOST_SUMMARY_ROWS]
    scores = model.score_prepared(split.rows.take(anomalies), split.contexts.take(anomalies)).scores
    return replace(model, anomaly_level=float(np.quantile(scores, 0.05, method="lower")))


def fit_guards(split: Split) -> dict[str, RangeGuard]:
    """Twin draws are not held to them: one that strayed would make a real row out of range look ordinary."""
    nominal, guards = ~split.is_anomaly & ~split.rows.out_of_range, {}
    for key, positions in ({POOLED: np.arange(len(nominal))} | split.contexts.groups()).items():
        history = positions[nominal[positions]]
        training = history[split.roles[history] == Role.SCORE]
        if key == POOLED or len(training) >= _LEAST_RANGE_ROWS:
            guards[key] = RangeGuard(*(NominalRange.of(split.rows.take(rows)) for rows in (training, history)))
    return guards


def calibrate(model: Model, split: Split, config: TrainingConfig) -> Model:
    """Measure each twin's trust on the split's holdout, whose rows may then never join the pool."""
    held = split.holdout(config.holdout_limit)
    model = measure_trust(model, split.rows.take(held), split.contexts.take(held), config.trust_decay, config.max_trust)
    new = split.keys[held][~model.learnt_from(split.keys[held])]
    return replace(model, fitted_keys=np.union1d(model.fitted_keys, new)) if len(new) else model


def measure_trust(model: Model, holdout: Rows, contexts: Contexts, decay: float, most: float) -> Model:
    """A context with none of these nominal rows keeps its old holdout."""
    scored = model.score_prepared(holdout, contexts).scores
    scores = {key: scored[positions] for key, positions in contexts.groups().items()}
    if len(holdout) and POOLED not in scores:
        scores[POOLED] = model.score_prepared(holdout, contexts, per_context=False).scores
    measured = {
        key: replace(own, trust=Trust.measure(own.trust.twin_scores, scores.get(key, own.trust.holdout), decay, most))
        for key, own in model.context_models.items()
    }
    return replace(model, context_models=measured)


def constant_score_warnings(model: Model) -> list[str]:
    """A forest may rightly give all nominal rows 0; only a score that no twin draw moves is suspect."""
    flat = [
        each.name
        for each in model.context_models.values()
        if each.scorer is not None and _is_flat(each.scorer, each.training_scores, each.trust)
    ]
    if not flat:
        return []
    return [f"The scorer gives every row of {', '.join(flat)} the same score, so it can find nothing there."]


def _is_flat(scorer: Scorer, training_scores: np.ndarray, trust: Trust) -> bool:
    if isinstance(scorer, Forest | TreeEnsemble):
        return bool((scorer.fitted["sizes"] == 1).all())
    return bool(np.ptp(np.concatenate([training_scores, trust.twin_scores, trust.holdout])) == 0)


def _known_codes(rows: Rows) -> list[np.ndarray]:
    sizes = [len(vocabulary) for vocabulary in rows.features.vocabularies.values()]
    return [np.where(codes < size, codes, 0) for codes, size in zip(rows.codes.T, sizes, strict=True)]
