"""The steps of fitting. `fit_model` runs them in turn; a flow runs the same steps as tasks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from zlib import crc32

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.model import Model, Part, scorer_in_context
from cppcoad.model.trust import Trust
from cppcoad.names import Kind
from cppcoad.rows.contexts import EVERYTHING, POOLED, ContextRule, Contexts
from cppcoad.rows.features import Features, Rows
from cppcoad.rows.ranges import NominalRange, RangeGuard
from cppcoad.rows.roles import Role
from cppcoad.rows.tables import as_frame, require_columns
from cppcoad.scoring.adapters import BY_LABELS
from cppcoad.scoring.ensemble import TreeEnsemble
from cppcoad.scoring.forest import Forest
from cppcoad.scoring.guard import blamed_on, require_row_by_row, score_rows
from cppcoad.scoring.protocols import Scorer, Twin
from cppcoad.scoring.twins import MixtureTwin

BANK_SIZE = 4096
MOST_CONTEXTS = 1000
LEAST_NOMINAL = 30
"""With fewer nominal rows in its score split, or fewer anomalies, a context borrows the pooled scorer."""
LEAST_ANOMALIES = 5
_LEAST_TWIN_ROWS = 5
_LEAST_RANGE_ROWS = 300
_MOST_SUMMARY_ROWS = 10_000


@dataclass(frozen=True)
class Recipe:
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

    def __post_init__(self) -> None:
        if not isinstance(self.max_trust, Real) or not 0 <= self.max_trust < 1:
            raise InputError(f"max_trust must be at least 0 and below 1; got {self.max_trust!r}.")
        if not isinstance(self.trust_decay, Real) or not 0 <= self.trust_decay < np.inf:
            raise InputError(f"trust_decay must be 0 or more; got {self.trust_decay!r}.")

    def seed_for(self, key: str) -> int:
        return crc32(f"{self.seed}/{key}".encode())


@dataclass(frozen=True)
class Share:
    """The rows that one context's scorer and twin learn from."""

    key: str
    name: str
    rows: int
    score_rows: Rows
    is_anomaly: np.ndarray
    twin_rows: Rows
    contexts: Contexts
    """Those of `score_rows`."""


@dataclass(frozen=True)
class Split:
    rule: ContextRule
    rows: Rows
    contexts: Contexts
    is_anomaly: np.ndarray
    roles: np.ndarray
    keys: np.ndarray
    twin_role: Role = Role.TWIN

    def nominal(self, role: Role) -> np.ndarray:
        return np.flatnonzero((self.roles == role) & ~self.is_anomaly)

    def shares(self) -> list[Share]:
        """The pooled share first, then one for each context."""
        names = dict(zip(self.contexts.keys, self.contexts.names, strict=True)) | {POOLED: EVERYTHING}
        groups = {POOLED: np.arange(len(self.rows))} | dict(sorted(self.contexts.groups().items()))
        usable = ~self.rows.far
        for_score = usable & (self.roles == Role.SCORE)
        for_twin = usable & (self.roles == self.twin_role) & ~self.is_anomaly
        shares = []
        for key, positions in groups.items():
            score, twin = positions[for_score[positions]], positions[for_twin[positions]]
            if len(twin) < _LEAST_TWIN_ROWS:
                twin = np.flatnonzero(for_twin)
            learnt = self.rows.take(score), self.is_anomaly[score], self.rows.take(twin), self.contexts.take(score)
            shares.append(Share(key, names[key], len(positions), *learnt))
        return shares


def split_history(
    frame: pd.DataFrame,
    kinds: Mapping[str, Kind],
    rule: ContextRule,
    is_anomaly: np.ndarray,
    roles: np.ndarray,
    keys: np.ndarray,
    split: str = "paper",
) -> Split:
    if not kinds:
        raise InputError("There is no feature to learn from. Give at least one column besides the context.")
    require_columns(frame, list(kinds))
    nominal = np.bincount(roles[~is_anomaly], minlength=len(Role))
    twin_role = Role.TWIN if split == "paper" else Role.SCORE
    if nominal[Role.SCORE] < _LEAST_TWIN_ROWS or nominal[twin_role] < 2:
        raise InputError(
            f"The history has {nominal.sum()} nominal rows, too few to split among scorer, twin and "
            "calibration. Give at least 50, and better 1,200 for each context."
        )
    contexts = rule.assign(frame)
    if len(contexts.keys) > MOST_CONTEXTS:
        raise InputError(
            f"Column '{rule.column}' has {len(contexts.keys):,} values, and the most contexts is "
            f"{MOST_CONTEXTS:,}. Choose a coarser column, or cut a numeric one into bins."
        )
    scoring = roles == Role.SCORE
    features = Features.fit(frame[scoring], kinds, is_anomaly[scoring])
    return Split(rule, features.prepare(frame), contexts, is_anomaly, roles, keys, twin_role)


def settle_scorer(recipe: Recipe, pooled: Share) -> Recipe:
    """The recipe with a scorer that this history can fit."""
    anomalies = int(pooled.is_anomaly.sum())
    if isinstance(recipe.scorer, str):
        labelled, unlabelled = BY_LABELS[recipe.scorer]
        return replace(recipe, scorer=labelled if anomalies >= LEAST_ANOMALIES else unlabelled)
    if recipe.scorer.needs_anomalies and anomalies < LEAST_ANOMALIES:
        raise InputError(
            f"This scorer learns from labelled anomalies, and its share of the history has {anomalies}; it "
            f"needs {LEAST_ANOMALIES}. Label more, or use a score that needs none, such as 'k-means'."
        )
    return recipe


def fit_scorer(share: Share, recipe: Recipe) -> Scorer | None:
    """None where the context is to borrow the pooled scorer."""
    scorer, rows, is_anomaly = recipe.scorer, share.score_rows, share.is_anomaly
    assert not isinstance(scorer, str)
    if isinstance(scorer, TreeEnsemble):
        with blamed_on("Fitting the scorer"):
            return (
                scorer.fit(rows, is_anomaly, recipe.seed_for(POOLED), share.contexts) if share.key == POOLED else None
            )
    lacks_anomalies = scorer.needs_anomalies and is_anomaly.sum() < LEAST_ANOMALIES
    if share.key != POOLED and (lacks_anomalies or (~is_anomaly).sum() < LEAST_NOMINAL):
        return None
    if not scorer.needs_anomalies:
        rows, is_anomaly = rows.take(np.flatnonzero(~is_anomaly)), is_anomaly[~is_anomaly]
    with blamed_on("Fitting the scorer"):
        fitted = scorer.fit(rows, is_anomaly, recipe.seed_for(share.key))
    if share.key == POOLED:
        require_row_by_row(fitted, rows)
    # A scorer that learns nothing here is the same for every context, and is stored once.
    return None if fitted is scorer and share.key != POOLED else fitted


def fit_twin(share: Share, own: Scorer | None, pooled: Scorer | None, recipe: Recipe) -> Part:
    """The context's part, with its bank of scored twin draws, before the twin's trust is measured."""
    scorer = own or pooled
    assert scorer is not None
    scorer, real, features = scorer_in_context(scorer, share.key), share.twin_rows, share.twin_rows.features
    if recipe.trim:
        kept = max(2, round(len(real) * (1 - recipe.trim)))
        real = real.take(np.argsort(score_rows(scorer, real), kind="stable")[:kept])
    rng = np.random.default_rng(recipe.seed_for(share.key))
    with blamed_on("The twin"):
        drawn = recipe.twin.draw(real, None if share.key == POOLED else share.name, BANK_SIZE, rng)
    if not isinstance(drawn, Rows | pd.DataFrame) or not len(drawn):
        raise InputError(f"The twin gave no rows for '{share.name}'. It must return a DataFrame of features.")
    if isinstance(drawn, pd.DataFrame):
        require_columns(table := as_frame(drawn), list(features.kinds), "The twin's rows")
        drawn = features.prepare(table)
    bank = np.sort(score_rows(scorer, drawn))
    positions = rng.permutation(np.flatnonzero(~share.is_anomaly))[:_MOST_SUMMARY_ROWS]
    nominal = share.score_rows.take(positions) if len(positions) >= _LEAST_TWIN_ROWS else share.twin_rows
    return Part(
        name=share.name,
        scorer=own,
        trust=Trust.measure(bank, np.empty(0), recipe.trust_decay, recipe.max_trust),
        training_scores=np.sort(score_rows(scorer, nominal)),
        usual=np.quantile(nominal.numbers, [0.05, 0.5, 0.95], axis=0, method="nearest"),
        usual_codes=np.array([np.bincount(codes).argmax() for codes in _known_codes(nominal)], dtype=np.int32),
        rows=share.rows,
    )


def fit_own_part(share: Share, recipe: Recipe) -> Part | None:
    """Scorer and twin in one go. None where the context must wait for the pooled scorer."""
    scorer = fit_scorer(share, recipe)
    return None if scorer is None else fit_twin(share, scorer, None, recipe)


def assemble(split: Split, parts: dict[str, Part], recipe: Recipe) -> Model:
    learnt = np.sort(split.keys[split.roles != Role.CALIBRATION])
    model = Model(split.rows.features, split.rule, parts, learnt, fit_guards(split) if recipe.range_guard else {})
    if not model.scorer(POOLED).needs_anomalies:
        return model
    anomalies = np.flatnonzero(split.is_anomaly & (split.roles == Role.SCORE))[:_MOST_SUMMARY_ROWS]
    scores = model.score_prepared(split.rows.take(anomalies), split.contexts.take(anomalies)).scores
    return replace(model, anomaly_level=float(np.quantile(scores, 0.05, method="lower")))


def fit_guards(split: Split) -> dict[str, RangeGuard]:
    """Twin draws are not held to them: one that strayed would make a real row out of range look ordinary."""
    nominal, guards = ~split.is_anomaly & ~split.rows.far, {}
    for key, positions in ({POOLED: np.arange(len(nominal))} | split.contexts.groups()).items():
        history = positions[nominal[positions]]
        training = history[split.roles[history] == Role.SCORE]
        if key == POOLED or len(training) >= _LEAST_RANGE_ROWS:
            guards[key] = RangeGuard(*(NominalRange.of(split.rows.take(rows)) for rows in (training, history)))
    return guards


def calibrate(model: Model, holdout: Rows, contexts: Contexts, decay: float, most: float) -> Model:
    """Measure each twin's trust on these nominal rows. A context with none keeps its old holdout."""
    own = model.score_prepared(holdout, contexts).scores
    scores = {key: own[positions] for key, positions in contexts.groups().items()}
    if len(holdout) and POOLED not in scores:
        scores[POOLED] = model.score_prepared(holdout, contexts, per_context=False).scores
    parts = {
        key: replace(part, trust=Trust.measure(part.trust.bank, scores.get(key, part.trust.holdout), decay, most))
        for key, part in model.parts.items()
    }
    return replace(model, parts=parts)


def fit_model(split: Split, recipe: Recipe) -> Model:
    shares = split.shares()
    recipe = settle_scorer(recipe, shares[0])
    own = {share.key: part for share in shares if (part := fit_own_part(share, recipe))}
    parts = {share.key: own.get(share.key) or fit_twin(share, None, own[POOLED].scorer, recipe) for share in shares}
    held = split.nominal(Role.HOLDOUT)
    holdout = split.rows.take(held), split.contexts.take(held)
    return calibrate(assemble(split, parts, recipe), *holdout, recipe.trust_decay, recipe.max_trust)


def constant_score_warnings(model: Model) -> list[str]:
    """A forest may rightly give all nominal rows 0; only a score that no twin draw moves is suspect."""
    flat = [
        part.name
        for part in model.parts.values()
        if part.scorer is not None and _is_flat(part.scorer, part.training_scores, part.trust)
    ]
    if not flat:
        return []
    return [f"The scorer gives every row of {', '.join(flat)} the same score, so it can find nothing there."]


def _is_flat(scorer: Scorer, training_scores: np.ndarray, trust: Trust) -> bool:
    if isinstance(scorer, Forest | TreeEnsemble):
        return bool((scorer.fitted["sizes"] == 1).all())
    return bool(np.ptp(np.concatenate([training_scores, trust.bank, trust.holdout])) == 0)


def _known_codes(rows: Rows) -> list[np.ndarray]:
    sizes = [len(vocabulary) for vocabulary in rows.features.vocabularies.values()]
    return [np.where(codes < size, codes, 0) for codes, size in zip(rows.codes.T, sizes, strict=True)]
