"""The detector, for use from Python."""

import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.bundle import load_bundle
from cppcoad.model.explain import Reason
from cppcoad.model.fitting import TrainingConfig, constant_score_warnings, fit_model
from cppcoad.model.model import Model
from cppcoad.model.split import split_history
from cppcoad.names import Kind
from cppcoad.presets import MOST_ENTITIES, PRESETS, SERIES_MARGIN
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.doubts import doubts_about
from cppcoad.rows.features import infer_kinds
from cppcoad.rows.labels import separate_labels
from cppcoad.rows.roles import Role, assign_roles, row_keys
from cppcoad.rows.tables import as_frame, require_columns
from cppcoad.rows.trends import RowOrder
from cppcoad.scoring.adapters import as_scorer
from cppcoad.scoring.twins import as_twin
from cppcoad.series.bundle import SeriesBundle, load_series
from cppcoad.stream.admission import POOL_OF_SCORES
from cppcoad.stream.memory import Source, TableStream
from cppcoad.stream.policy import METHODS, Policy
from cppcoad.thresholds import ThresholdRule
from cppcoad.timing import IncidentLog, TimeOptions, gap_seconds

if TYPE_CHECKING:
    from cppcoad.series.memory import SeriesStream

_MANY_ROWS = 100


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
        time: str | None = None,
        entity: str | None = None,
        metric: str | None = None,
        series: bool | None = False,
        timezone: str | None = None,
        margin: float = SERIES_MARGIN,
        incident_gap: Any = None,
        max_entities: int = MOST_ENTITIES,
    ) -> None:
        if source is not None and not callable(source):
            raise InputError(
                f"source must be a function (context, count); got a {type(source).__name__}. "
                "Give rows that you already have to add_nominal."
            )
        self._id, self._source = _column_name("id", id), source
        self._context_spec = ContextSpec(_column_name("context", context), _edges(bins))
        if score is None and polarity is not None:
            raise InputError("polarity means nothing without a score. Give a score, or leave it out.")
        scorer = "auto" if score is None else as_scorer(score, polarity)
        self._config: TrainingConfig | None = TrainingConfig(
            scorer, as_twin(twin, self._context_spec), trust_decay, max_trust, seed=random_state
        )
        self._policy = Policy(
            method=method,
            alpha=alpha,
            delta=delta,
            eta=eta,
            zeta=zeta,
            ties=ties,
            rule=rule,
            mode=calibration,
            size=calibration_size,
            early_stopping=early_stopping,
            seed=random_state,
        )
        self._timing: TimeOptions | None = None
        if (time := _column_name("time", time)) is not None:
            keys = _column_name("entity", entity), _column_name("metric", metric)
            self._timing = TimeOptions(time, *keys, series, timezone, margin, gap_seconds(incident_gap), max_entities)
        elif series or any(option is not None for option in (entity, metric, timezone, incident_gap)):
            raise InputError("Series, entities and incidents need the rows' times. Name that column with time=.")
        self._fitted: TableStream | SeriesStream | None = None
        self._incidents: IncidentLog | None = None

    @classmethod
    def recommended(cls, **keywords: Any) -> Self:
        """A detector whose alarms are mostly true on real tables. It takes the constructor's keywords.

        It holds the plain false share of alarms, with the screen and the rule `bh`; fits stronger scorers on
        more rows; and alarms on any row far outside the nominal range. A keyword overrides its own choice only.
        With `time`, `fit` sees whether the rows form series, and if so judges each by its own past.
        """
        if keywords.get("score") is None and keywords.get("source") is None:
            keywords.setdefault("series", None)
        preset = PRESETS["recommended"]
        method = METHODS.get(str(keywords.setdefault("method", preset.method)))
        if method and method.online_rule:
            keywords.setdefault("rule", preset.rule)
        detector = cls(**keywords)
        config = detector._config
        assert config is not None
        scorer = preset.score if keywords.get("score") is None else config.scorer
        detector._config = replace(config, scorer=scorer, split=preset.split, range_guard=preset.range_guard)
        return detector

    def fit(self, history: Any, is_anomaly: Any = None) -> Self:
        """Learn from past rows, keep some of the nominal ones for calibration, and start a new stream.

        `is_anomaly` is a flag for each row, or the name of a column of them. Without it, all rows are taken
        as nominal.
        """
        if self._config is None:
            raise InputError(
                "A loaded detector cannot be fitted again: its file holds neither the unfitted scorer nor "
                "the twin. Make a new Detector and fit that."
            )
        frame, flags = separate_labels(as_frame(history), is_anomaly)
        if not len(frame):
            raise InputError("The history has no rows. Give at least 50, and better 1,200 for each context.")
        require_columns(frame, [self._context_spec.column] if self._context_spec.column else [])
        ids = self._ids(frame)
        others = [*self._unbinned(), *([self._id] if self._id else []), *(self._timing.columns if self._timing else [])]
        features, timing = frame.drop(columns=others, errors="ignore"), None
        if self._timing:
            timing, kinds = self._timing.settled(frame, features, self._context_spec, flags)
        else:
            kinds = infer_kinds(features)
        for doubt in doubts_about(frame, kinds, self._row_order(frame, timing)):
            warnings.warn(doubt, stacklevel=2)
        if timing and timing.series:
            self._fitted, self._incidents = timing.follow(frame, kinds, self._context_spec, flags), IncidentLog(timing)
            return self
        keys = row_keys(frame, kinds | self._unbinned(), ids)
        roles = assign_roles(keys, ids, self._policy.seed, self._config.split, flags)
        split = split_history(frame, kinds, self._context_spec, flags, roles, keys, self._config.split)
        model = fit_model(split, self._config)
        stream = TableStream(model, self._policy, self._source)
        stream.add_to_pool(stream.score(frame.iloc[split.nominal(Role.CALIBRATION)]))
        self._fitted, self._incidents = stream, IncidentLog(timing) if timing else None
        for message in constant_score_warnings(model):
            warnings.warn(message, stacklevel=2)
        return self

    def detect(self, rows: Any) -> pd.DataFrame:
        """One decision a row, under the rows' index. The next call continues the stream.

        If this raises, as when a `fresh` pool runs dry, the stream stays as it was.
        """
        frame = self._rows(rows)
        ids, times = self._ids(frame), self._times(frame)
        decisions, contexts, reasons = self._stream.decide(frame, times)
        table = decisions.frame(None if ids is None else ids.array, contexts, self._stream.guarantee)
        if self._incidents:
            self._incidents.add(table, decisions, frame, times, reasons)
        table.index = frame.index
        return table

    def incidents(self) -> pd.DataFrame:
        """The open incidents and the latest 10,000, oldest first, each with its start, end, peak and reasons."""
        if self._incidents is None:
            raise InputError("Incidents need the rows' times. Name that column with time=, and call fit(history).")
        return self._incidents.frame()

    def add_nominal(self, rows: Any) -> None:
        """Add calibration rows: verified nominal, new to the model, and not picked by score or alarm."""
        if not isinstance(stream := self._stream, TableStream):
            raise InputError("This detector follows series, which calibrate on their own past. It takes no such rows.")
        scored = stream.score(frame := self._rows(rows))
        self._require_new(stream.model, frame)
        stream.add_to_pool(scored)

    def explain(self, rows: Any, top: int = 3) -> list[list[Reason]]:
        """For each row, up to `top` features that raise its score: `feature`, `value` and `usual`."""
        frame = self._rows(rows)
        return self._stream.explain(frame, self._times(frame), top)

    def summary(self) -> pd.DataFrame:
        """For each context: its rows, the twin's trust, the query rate, and how many rows it lacks.

        For series it is one row, with the number of entities.
        """
        return self._stream.summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the calibration scores and the stream's state to one file."""
        stream = self._stream
        if not isinstance(self._policy.rule, str):
            raise InputError("A detector with a threshold rule of your own cannot be saved. Use a shipped rule.")
        notes = {
            "policy": {item.name: getattr(self._policy, item.name) for item in fields(Policy)},
            "id": self._id,
            "had_source": self._source is not None,
            **({"incidents": self._incidents.as_json()} if self._incidents else {}),
        }
        unfinished = Path(f"{os.fspath(path)}.part")
        try:
            unfinished.write_bytes(stream.dump(notes))
            unfinished.replace(path)
        except OSError as error:
            with suppress(OSError):
                unfinished.unlink()
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, source: Source | None = None, trusted_types: Iterable[str] = ()
    ) -> Self:
        """Go on with a saved stream. To fit again, make a new detector: the file holds no training configuration."""
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        bundle = load_series(content) or load_bundle(content, trusted_types)
        if (notes := bundle.notes.get("detector")) is None:
            raise InputError(f"{path} holds a model but no stream. Give a file that Detector.save wrote.")
        if notes.get("had_source") and source is None:
            warnings.warn(
                "This stream had a calibration source, and goes on without one. Pass it as load(source=...).",
                stacklevel=2,
            )
        detector = cls(id=notes["id"], source=source)
        detector._config = None
        detector._context_spec, detector._policy = bundle.model.context_spec, Policy(**notes["policy"])
        detector._incidents = incidents = IncidentLog.from_json(notes["incidents"]) if "incidents" in notes else None
        if isinstance(bundle, SeriesBundle):
            from cppcoad.series import memory  # Only series need the compiler.

            assert incidents is not None
            detector._fitted = memory.SeriesStream.restore(bundle, incidents.options.max_entities)
        else:
            detector._fitted = TableStream.restore(bundle, detector._policy, source)
        return detector

    @property
    def _stream(self) -> "TableStream | SeriesStream":
        if self._fitted is None:
            raise InputError("This detector is not fitted. Call fit(history) first.")
        return self._fitted

    def _rows(self, rows: Any) -> pd.DataFrame:
        frame, model = as_frame(rows), self._stream.model
        if frame.shape == (0, 0):  # An empty list is an empty batch, though it names no columns.
            timed = self._incidents.options.columns if self._incidents else []
            names = [*model.features.kinds, *self._unbinned(), *([self._id] if self._id else []), *timed]
            return pd.DataFrame(columns=list(dict.fromkeys(names)))
        return frame

    def _times(self, frame: pd.DataFrame) -> np.ndarray:
        return self._incidents.options.times(frame) if self._incidents else np.empty(0, dtype=np.int64)

    def _row_order(self, frame: pd.DataFrame, timing: TimeOptions | None) -> RowOrder:
        groups = (ContextSpec(timing.entity) if timing and timing.entity else self._context_spec).assign(frame)
        return RowOrder(len(frame), timing.times(frame) if timing else None, [groups.codes])

    def _unbinned(self) -> dict[str, Kind]:
        """The context column, unless bins make it a feature too."""
        return (
            {self._context_spec.column: "category"} if self._context_spec.column and not self._context_spec.bins else {}
        )

    def _require_new(self, model: Model, frame: pd.DataFrame) -> None:
        """Without ids, a row that equals an old one may still be new, so only many such are suspect."""
        if self._id is not None and self._id not in frame:
            return
        ids = self._ids(frame)
        kinds = model.features.kinds | self._unbinned()
        known = POOL_OF_SCORES.admit(model, row_keys(frame, kinds, ids))[1]["fitted"]
        message = (
            f"{known:,} of these {len(frame):,} rows are rows that the model learnt from. They cannot "
            "calibrate it: add only rows that were not in the history."
        )
        if ids is not None and known:
            raise InputError(message)
        if known > max(_MANY_ROWS, len(frame) / 2) and frame[list(kinds)].duplicated().mean() < 0.01:
            warnings.warn(message, stacklevel=3)

    def _ids(self, frame: pd.DataFrame) -> pd.Series | None:
        if self._id is None:
            return None
        require_columns(frame, [self._id])
        return frame[self._id]


def _column_name(parameter: str, name: object) -> str | None:
    """An array's columns go by their numbers."""
    if name is not None and (name == "" if isinstance(name, str) else not isinstance(name, int | np.integer)):
        raise InputError(f"{parameter} must name one column; got {name!r}.")
    return None if name is None else str(name)


def _edges(bins: Any) -> tuple[float, ...]:
    # A lone number is refused: it could mean an edge, or a count of bins.
    if pd.api.types.is_list_like(bins):
        with suppress(TypeError, ValueError):
            return tuple(map(float, bins))
    raise InputError(f"bins must be a list of edges, like [18, 50, 65]; got {bins!r}.")
