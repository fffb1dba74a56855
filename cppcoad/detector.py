"""The detector, for use from Python."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.bundle import Bundle, dump_bundle, load_bundle
from cppcoad.model.explain import explain
from cppcoad.model.fitting import Recipe, constant_score_warnings, fit_model, split_history
from cppcoad.model.model import Model
from cppcoad.model.summary import summarise_contexts
from cppcoad.rows.contexts import POOLED, ContextRule
from cppcoad.rows.features import infer_kinds, require_columns
from cppcoad.rows.roles import Role, assign_roles, row_keys
from cppcoad.scoring.adapters import as_scorer
from cppcoad.scoring.guard import score_rows
from cppcoad.scoring.twins import as_twin
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryShelf, Pool, ask_source
from cppcoad.thresholds import ThresholdRule

Source = Callable[..., pd.DataFrame]


class Detector:
    """Decides which rows of a stream are anomalies, and holds the smoothed FDR under `alpha` at every step.

    >>> rng = np.random.default_rng(0)
    >>> history = pd.DataFrame({"protocol": ["tcp", "udp"] * 1500, "load": rng.normal(size=3000)})
    >>> detector = Detector(context="protocol", random_state=0).fit(history)
    >>> rows = pd.DataFrame({"protocol": ["tcp", "udp"], "load": [0.1, 9.0]})
    >>> detector.detect(rows)[["step", "context", "alarm", "guarantee"]]
       step context  alarm  guarantee
    0     1     tcp  False  empirical
    1     2     udp   True  empirical

    The parameters are those of `docs/library.md`. The method is that of Farzaneh and Simeone, "Online
    Conformal Anomaly Detection with Prediction-Powered Data Acquisition".
    """

    def __init__(
        self,
        *,
        context: str | None = None,
        bins: Sequence[float] = (),
        id: str | None = None,
        score: Any = None,
        polarity: str | None = None,
        twin: Any = "gmm",
        method: str = "c-pp-coad",
        alpha: float = 0.1,
        delta: float = 0.95,
        eta: float = 1.0,
        zeta: str = "geometric",
        ties: str = "random",
        rule: str | ThresholdRule = "lord",
        calibration: str = "reuse",
        calibration_size: int | None = None,
        early_stopping: bool | None = None,
        source: Source | None = None,
        trust_decay: float = 5.0,
        max_trust: float = 0.5,
        random_state: int = 0,
    ) -> None:
        self._id, self._source = id, source
        self._rule = ContextRule(context, tuple(map(float, bins)))
        scorer = None if score is None else as_scorer(score, polarity)
        self._recipe = Recipe(scorer, as_twin(twin, self._rule), trust_decay, max_trust, seed=random_state)
        self._policy = Policy(
            method,
            alpha,
            delta,
            eta,
            zeta,
            ties,
            rule,
            calibration,
            calibration_size,
            early_stopping,
            random_state,
        )
        self._fitted: Model | None = None

    def fit(self, history: Any, is_anomaly: Any = None) -> Self:
        """Learn from past rows, keep a third of the nominal ones for calibration, and start a new stream.

        Without `is_anomaly`, all rows are taken as nominal.
        """
        frame = _as_frame(history)
        require_columns(frame, [self._rule.column] if self._rule.column else [])
        ids = self._ids(frame)
        unbinned = [self._rule.column] if self._rule.column and not self._rule.bins else []
        kinds = infer_kinds(frame.drop(columns=[*unbinned, *([self._id] if self._id else [])]))
        keys = row_keys(frame, kinds | dict.fromkeys(unbinned, "category"), ids)
        roles = assign_roles(keys, ids, self._policy.seed)
        split = split_history(frame, kinds, self._rule, _as_flags(is_anomaly, len(frame)), roles, keys)
        self._start(fit_model(split, self._recipe))
        for message in constant_score_warnings(self._model):
            warnings.warn(message, stacklevel=2)
        self.add_nominal(frame.iloc[split.nominal(Role.CALIBRATION)])
        return self

    def detect(self, rows: Any) -> pd.DataFrame:
        """One decision a row, under the rows' index. The next call continues the stream.

        If this raises, as when a `fresh` pool runs dry, the stream stays as it was.
        """
        frame = _as_frame(rows)
        scored, ids = self._model.score(frame, self._policy.parts.per_context), self._ids(frame)
        pool = Pool(self._shelf, self._cursors)
        decisions, self._state = decide(self._model, self._policy, scored, pool, self._state)
        self._cursors = pool.cursors
        for key, position in self._cursors.items():
            self._shelf.forget(key, position)
        table = decisions.frame(None if ids is None else ids.array, scored, self._policy)
        table.index = frame.index
        return table

    def add_nominal(self, rows: Any) -> None:
        """Add calibration rows: verified nominal, new to the model, and not picked by score or alarm."""
        scored = self._model.score(_as_frame(rows), self._policy.parts.per_context)
        groups = scored.contexts.groups() if self._policy.parts.per_context else {POOLED: slice(None)}
        for key, positions in groups.items():
            self._shelf.add(key, scored.scores[positions])
            if self._policy.mode == "reuse":
                self._shelf.forget(key, self._shelf.received.get(key, 0) - self._policy.calibration_size)

    def explain(self, rows: Any, top: int = 3) -> list[list[dict[str, Any]]]:
        """For each row, up to `top` features that raise its score: `feature`, `value` and `usual`."""
        return explain(self._model, _as_frame(rows), self._policy.parts.per_context, top)

    def summary(self) -> pd.DataFrame:
        """For each context: its rows, the twin's trust, the query rate, and how many rows it lacks."""
        model = self._model
        available = {key: len(positions) for key, (positions, _) in self._shelf.stock.items()}
        return pd.DataFrame(summarise_contexts(model, self._policy, available))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the calibration scores and the stream's state to one file."""
        model = self._model
        if not isinstance(self._policy.rule, str):
            raise InputError(
                "A detector with a threshold rule of your own cannot be saved. Use a shipped rule."
            )
        notes = {
            "policy": {item.name: getattr(self._policy, item.name) for item in fields(Policy)},
            "id": self._id,
            "state": asdict(self._state),
            "cursors": self._cursors,
            "received": self._shelf.received,
        }
        stock = {str(index): self._shelf.stock[key][1] for index, key in enumerate(self._shelf.received)}
        draft = Path(f"{os.fspath(path)}.part")
        draft.write_bytes(dump_bundle(Bundle(model, {"detector": notes}, stock)))
        draft.replace(path)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, source: Source | None = None, trusted_types: Iterable[str] = ()
    ) -> Self:
        """Go on with a saved stream. To fit again, make a new detector: the file holds no recipe."""
        bundle = load_bundle(Path(path).read_bytes(), trusted_types)
        if (notes := bundle.notes.get("detector")) is None:
            raise InputError(f"{path} holds a model but no stream. Give a file that Detector.save wrote.")
        detector = cls(id=notes["id"], source=source)
        detector._rule, detector._policy = bundle.model.rule, Policy(**notes["policy"])
        detector._start(bundle.model)
        detector._state, detector._cursors = StreamState(**notes["state"]), notes["cursors"]
        for index, (key, received) in enumerate(notes["received"].items()):
            scores = bundle.arrays[str(index)]
            detector._shelf.received[key] = received - len(scores)
            detector._shelf.add(key, scores)
        return detector

    @property
    def _model(self) -> Model:
        if self._fitted is None:
            raise InputError("This detector is not fitted. Call fit(history) first.")
        return self._fitted

    def _start(self, model: Model) -> None:
        self._fitted, self._state = model, StreamState()
        self._cursors: dict[str, int] = {}
        self._shelf = MemoryShelf(self._supply, frozenset(model.parts)) if self._source else MemoryShelf()

    def _supply(self, key: str, count: int, received: int) -> np.ndarray:
        assert self._source is not None
        model = self._model
        name = None if key == POOLED else model.parts[key].name if key in model.parts else key
        rows = ask_source(self._source, name, count, received)
        if rows.empty:
            return np.empty(0)
        if key != POOLED and model.rule.column in rows and set(model.contexts(rows).groups()) != {key}:
            raise InputError(f"Asked for rows of '{name}', the calibration source gave others. Filter them.")
        return score_rows(model.scorer(key), model.features.prepare(rows))

    def _ids(self, frame: pd.DataFrame) -> pd.Series | None:
        if self._id is None:
            return None
        require_columns(frame, [self._id])
        return frame[self._id]


def _as_frame(rows: Any) -> pd.DataFrame:
    try:
        frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows)
    except ValueError as error:
        raise InputError(f"Rows must be a DataFrame, a 2-D array or a list of dicts: {error}.") from error
    if not frame.columns.is_unique:
        raise InputError(
            f"Two columns are named {frame.columns[frame.columns.duplicated()][0]!r}. Rename one."
        )
    return frame if frame.columns.inferred_type == "string" else frame.rename(columns=str)


def _as_flags(is_anomaly: Any, count: int) -> np.ndarray:
    if is_anomaly is None:
        return np.zeros(count, dtype=bool)
    flags = pd.Series(np.asarray(is_anomaly).ravel())
    if len(flags) != count:
        raise InputError(f"is_anomaly has {len(flags)} values for {count} rows. Give one a row.")
    if len(others := flags[~flags.isin([0, 1])]):
        raise InputError(
            f"is_anomaly must be true or false (1 or 0) for each row; it holds {others.iloc[0]!r}."
        )
    return flags.to_numpy(dtype=bool)
