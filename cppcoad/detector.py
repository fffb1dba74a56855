"""The detector, for use from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.bundle import load_bundle
from cppcoad.model.fitting import TrainingConfig, constant_score_warnings, fit_model
from cppcoad.model.model import Model
from cppcoad.model.split import split_history
from cppcoad.names import Kind
from cppcoad.presets import MOST_ENTITIES, PRESETS, SERIES_ALGORITHMS, SERIES_MARGIN
from cppcoad.reasons import Reason
from cppcoad.review.holding import traits_of_series, traits_of_table
from cppcoad.review.memory import Alarm, ReviewLog, ReviewTerms, read_verdicts
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.doubts import doubts_about
from cppcoad.rows.features import infer_kinds
from cppcoad.rows.roles import Role, assign_roles, row_keys
from cppcoad.rows.tables import as_frame, require_columns, separate_labels
from cppcoad.rows.times import as_seconds
from cppcoad.rows.trends import RowOrder
from cppcoad.scoring.adapters import as_scorer
from cppcoad.scoring.twins import as_twin
from cppcoad.series.bundle import SeriesBundle, load_series
from cppcoad.series.engine import Verdict, take_verdicts
from cppcoad.series.memory import SeriesStream
from cppcoad.series.rules import read_rules
from cppcoad.stream.admission import POOL_OF_SCORES
from cppcoad.stream.memory import Source, TableStream
from cppcoad.stream.policy import METHODS, Policy
from cppcoad.thresholds import ThresholdRule
from cppcoad.timing import IncidentLog, TimeOptions

_MANY_ROWS = 100


class Detector:
    """Decides which rows of a stream are anomalies, and holds the false discovery rate (FDR) to a target.

    Call `fit` once with past rows, then `detect` with each batch of new ones. The defaults give the method of Farzaneh
    and Simeone, "Online Conformal Anomaly Detection with Prediction-Powered Data Acquisition". On real data, start
    from `Detector.recommended`, which takes the same keywords.

    Rows may be a DataFrame, a 2-D array, a list of dicts, or one dict for one row.

    Args:
        context: The column that sorts rows into contexts. A row is compared only with rows of its own context. Letter
            case and stray spaces do not count, and `1` and `1.0` are one context.
        bins: Edges that cut a numeric context column into ranges, closed on the right. The column stays a feature.
        id: A column that names the rows. It is copied to the decisions, and settles each row's role in training.
        score: The scorer: `"tree-ensemble"`, `"forest"`, `"nearest-centre"`, `"k-means"`, `"one-class-svm"`,
            `"column:NAME"`, a scikit-learn or PyOD estimator, a function of the features, or a `Scorer`. `None` means
            `"forest"` if the scorer's third of the history has 5 anomalies, and `"k-means"` otherwise.
        polarity: Whether anomalies get `"higher"` or `"lower"` scores. Required for a function, a column of scores,
            and a classifier or regressor that is already fitted.
        twin: What generates synthetic nominal rows: `"gmm"` (a Gaussian mixture), a scikit-learn density that has
            `sample`, a table of simulated rows, a function `(context, count, rng)`, or a `Twin`.
        method: How a score becomes a p-value. `"c-pp-coad"`, `"c-pp-screen"` and `"c-coad"` control the FDR, and so do
            `"pp-coad"` and `"coad"`, which ignore contexts. `"c-po-coad"`, `"po-coad"`, `"stat-ad"` and `"fc-coad"`
            are baselines that do not.
        alpha: The target. Under the rule `"bh"` it is for the share of alarms that are false, and under the other
            rules for the smoothed, decaying-memory FDR (sFDR). Triage aims at the share, for series too.
        delta: The memory of the sFDR: the share of its weight that the past keeps at each step.
        eta: The smoothing of the sFDR: a number that is added to the count of alarms in its denominator.
        zeta: How the rule `"lord"` spreads its budget over later steps: `"geometric"`, or `"lord"` for the paper's
            sequence.
        ties: How a score ranks among equal calibration scores: at `"random"`, or `"conservative"`, which counts every
            tie against an alarm.
        rule: The threshold rule: `"lord"`, `"bh"` (Benjamini–Hochberg), `"saffron"`, `"addis"`, or a `ThresholdRule`.
            SAFFRON and ADDIS cannot be combined with `"c-pp-screen"` or with early stopping.
        calibration: `"reuse"` compares every row with the same window of the newest calibration rows. `"fresh"` uses
            each calibration row once, which the proof of the guarantee requires.
        calibration_size: The window in `"reuse"` mode, by default at least 2,000 rows. In `"fresh"` mode, the rows of
            one query, by default enough for an extreme row to be sure to alarm (399 at the other defaults). Under
            `"bh"` the defaults are 100,000, of which a source supplies at most 2,000, and 999.
        early_stopping: Whether a `"fresh"` query stops reading rows once no alarm is possible. `None` stops early
            wherever that changes no decision.
        source: A `CalibrationSource`, which is asked for nominal rows when the pool lacks them.
        trust_decay: How fast trust in the twin falls as its error grows (λ in the paper).
        max_trust: The most trust that a twin can have (the cap on γ). It must be below 1.
        random_state: A whole number that seeds the rows' roles, the models and each step's random draws.
        time: The column, or the index, that holds the rows' times: datetimes, ISO 8601 text or epochs. With it,
            alarms are grouped into incidents.
        entity: The column that says which host, cell or other entity a row belongs to.
        metric: In a long table of series, the column that says what a row measures.
        series: Whether each row is judged by the past of its own series. With `None`, `fit` chooses and logs why.
        timezone: The zone whose clocks the daily and weekly patterns follow. `None` means that of the time column,
            or else UTC.
        margin: How far beyond its recent range a series must go to alarm. A higher one opens fewer incidents.
        incident_gap: Alarms that lie closer together than this make one incident. It is in seconds, or text like
            `"30min"`. `None` derives it from the spacing of the history's rows.
        max_entities: The most entities that a stream of series may have. Beyond it, algorithm 1 refuses the rows.
            Algorithm 2 forgets entities that have ended, and then leaves new ones unjudged, with a warning.
        algorithm: The version of the method for series, 1 or 2. Version 2 catches more, with fewer false incidents.
        metrics: Under algorithm 2, rules by a metric's name or a pattern, like `{"latency_*": {"direction": "up"}}`.
            The keys are `direction`, `counter`, `min`, `max`, `for` and `sensitivity`. `fit` finds counters itself.
        triage: Whether verdicts that `label` takes may hold alarms back, to keep the share of false ones among the
            rest to `alpha`. It sets `notify`, and never changes `alarm`.

    Raises:
        InputError: An argument has a value that is not allowed, or two arguments cannot be combined.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> history = pd.DataFrame({"protocol": ["tcp", "udp"] * 1500, "load": rng.normal(size=3000)})
        >>> detector = Detector(context="protocol", random_state=0).fit(history)
        >>> rows = pd.DataFrame({"protocol": ["tcp", "udp"], "load": [0.1, 9.0]})
        >>> detector.detect(rows)[["step", "context", "alarm", "guarantee"]]
           step context  alarm  guarantee
        0     1     tcp  False  empirical
        1     2     udp   True  empirical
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
        algorithm: int = 1,
        metrics: Mapping[str, Mapping[str, Any]] | None = None,
        triage: bool = True,
    ) -> None:
        if triage not in (True, False):
            raise InputError(f"triage must be True or False; got {triage!r}.")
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
            gap = None if incident_gap is None else as_seconds(incident_gap, "incident_gap")
            rules = {} if metrics is None else read_rules(metrics)
            self._timing = TimeOptions(time, *keys, series, timezone, margin, gap, max_entities, algorithm, rules)
        elif series or any(option is not None for option in (entity, metric, timezone, incident_gap, metrics)):
            raise InputError("Series, entities and incidents need the rows' times. Name that column with time=.")
        self._fitted: TableStream | SeriesStream | None = None
        self._incidents: IncidentLog | None = None
        self._reviews = ReviewLog(ReviewTerms(self._policy.alpha, self._policy.seed, False, bool(triage)))

    @classmethod
    def recommended(cls, **keywords: Any) -> Self:
        """Build a detector with the recommended preset, whose alarms are mostly true on real tables.

        It differs from `Detector(...)` in these ways:

        - `rule="bh"` holds the plain share of false alarms, and `method="c-pp-screen"` seldom asks for real data.
        - The scorer is `"tree-ensemble"` if the history has 5 anomalies, and `"nearest-centre"` otherwise.
        - The scorer is fitted on more of the history, and a row far outside the nominal range gets a top score. Both
          also apply to a scorer of your own.
        - With `time`, `fit` chooses whether the rows are series, unless you pass `series`, `score` or `source`. Series
          get `algorithm=2`.

        Args:
            **keywords: Any keywords of `Detector`. Each overrides only its own choice.

        Returns:
            A detector that is not fitted yet.

        Raises:
            InputError: A keyword has a value that is not allowed, or two keywords cannot be combined.
        """
        if keywords.get("score") is None and keywords.get("source") is None:
            keywords.setdefault("series", True if keywords.get("metrics") else None)
        keywords.setdefault("algorithm", SERIES_ALGORITHMS[-1])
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
        """Learn from past rows, set some of the nominal ones aside for calibration, and start a new stream.

        Every column is a feature, except the label, the id, the time, the entity, the metric, and a context without
        bins. A feature's kind comes from its column's type. `fit` warns where the values suggest another kind: text
        that is mostly numbers or holds units, times or ids, and numbers that are timestamps or counters. The warning
        changes no decision. To say that text is meant as a category, give it pandas' `category` type.

        Args:
            history: The past rows.
            is_anomaly: A flag for each row, or the name of a column of flags. `None` takes all rows as nominal.

        Returns:
            This detector.

        Raises:
            InputError: The history is too short, lacks a named column or has one that cannot be used; the scorer or
                the twin fails; or this detector came from `load`.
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
        takes_counters = bool(timing and timing.series and timing.algorithm > 1)
        for doubt in doubts_about(frame, kinds, self._row_order(frame, timing), takes_counters):
            warnings.warn(doubt, stacklevel=2)
        if timing and timing.series:
            self._fitted = timing.fit_stream(frame, kinds, self._context_spec, flags)
            self._incidents = IncidentLog(timing)
            self._begin_reviews()
            return self
        keys = row_keys(frame, kinds | self._unbinned(), ids)
        roles = assign_roles(keys, ids, self._policy.seed, self._config.split, flags)
        split = split_history(frame, kinds, self._context_spec, flags, roles, keys, self._config.split)
        model = fit_model(split, self._config)
        stream = TableStream(model, self._policy, self._source)
        stream.add_to_pool(stream.score(frame.iloc[split.nominal(Role.CALIBRATION)]))
        self._fitted, self._incidents = stream, IncidentLog(timing) if timing else None
        self._begin_reviews()
        for message in constant_score_warnings(model):
            warnings.warn(message, stacklevel=2)
        return self

    def detect(self, rows: Any) -> pd.DataFrame:
        """Decide the next rows of the stream.

        Each call continues where the last one ended, and the decisions do not depend on how the rows are cut into
        batches. If a call raises an error, it has decided nothing, and the stream stays as it was. Under series
        algorithm 2, rows that are out of order are decided in time order, which `step` shows.

        Args:
            rows: New rows with the history's features. Column order and extra columns do not matter.

        Returns:
            One decision for each row, under the rows' index. `alarm` is the answer, and `step`, `id`, `context`,
            `score`, `q`, `queried`, `rows_used`, `p`, `z`, `threshold` and `guarantee` say how it was reached. With
            `time` there is also `incident`, and with an entity `entity`. `notify` marks the alarms to tell people of:
            all of them, until verdicts show the need to hold some back.

        Raises:
            InputError: The detector is not fitted, a column is missing or unreadable, or your own scorer, source or
                rule fails.
            PoolExhaustedError: In `"fresh"` mode, too few unused calibration rows are left for these rows.
        """
        frame, times, places = self._in_order(self._rows(rows))
        ids = self._ids(frame)
        stream, grouping, columns = self._stream, None, {}
        decisions, contexts, reasons = stream.decide(frame, times)
        if self._incidents:
            grouping = self._incidents.add(decisions, frame, times, reasons)
            columns = self._incidents.columns(grouping)
        if isinstance(stream, SeriesStream):
            traits = traits_of_series(reasons, decisions, contexts)
        else:
            traits = traits_of_table(frame, stream.model.features, decisions, contexts)
        notify = self._reviews.add(decisions, ids, contexts, traits, grouping)
        table = decisions.frame(
            None if ids is None else ids.array, contexts, stream.guarantee, **columns, notify=notify
        )
        table.index = frame.index
        return table if places is None else table.iloc[places]

    def incidents(self) -> pd.DataFrame:
        """List the incidents: groups of one entity's alarms that are close in time.

        Under algorithm 2, an incident of series lasts as long as its fault, for at most seven days. An entity that
        stops sending has one too, whose `kind` is `silence` instead of `anomaly`.

        Returns:
            The open incidents and at least the latest 10,000, oldest first, with the columns `incident`, `entity`,
            `start`, `end`, `peak`, `peak_step`, `alarms`, `open`, `reasons`, `notify` and `kind`. Algorithm 2 also
            fills `outcome` (`recovered`, `accepted` or `retired`), `metrics`, and `told_again`, which counts how often
            it grew much worse or spread. Unless the rows are series, each call of `detect` works out reasons for at
            most 300 incidents.

        Raises:
            InputError: The detector is not fitted, or has no `time`.
        """
        if self._incidents is None:
            raise InputError("Incidents need the rows' times. Name that column with time=, and call fit(history).")
        return self._incidents.frame()

    def review(self, count: int = 25) -> pd.DataFrame:
        """Draw recent alarms at random, for people to judge. Of series, it draws incidents and gives each one's peak.

        Half of them are alarms that triage held back, if there are any. Asking again before `label` gives the same
        rows. Work through them in order: a draw counts as far as at least half of it is answered.

        Args:
            count: The most rows to give.

        Returns:
            Rows that lack a verdict, with the columns `step`, `id`, `context` and `score`. With `time` there are also
            `incident` and `entity`.

        Raises:
            InputError: The detector is not fitted, or `count` is not a whole number of 0 or more.
        """
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"count must be a whole number, 0 or more; got {count!r}.")
        asked = self._reviews.ask(int(count)) if self._stream.step else []
        table = pd.DataFrame(asked, columns=Alarm._fields).astype({"step": "int64", "score": float})
        return table[["step", "id", "context", "score", *(["incident", "entity"] if self._incidents else [])]]

    def label(self, steps: Any, is_anomaly: Any) -> dict[str, Any]:
        """Take verdicts on decided rows. Triage uses them from the next `detect` on.

        Only verdicts on rows that `review` drew measure the false share, unless every recent alarm has one. Others
        teach triage once that sample shows the need. Of series, a verdict on an alarm is one on its incident, and
        also says whether what recurs at that time of the clock is a job. Verdicts reach the latest 5,000 alarms,
        or 20,000 of series, and are ignored on other rows.

        Args:
            steps: The `step` of a decided row, or of several.
            is_anomaly: A flag for each, or one for all. A missing value takes a verdict back.

        Returns:
            What the sample shows. `notified` and `held_back` are each `None`, or a dict with the false `share`, its
            95% interval from `low` to `high`, and the count of `verdicts`. `contexts` has such a dict for each
            context's notified alarms. `over_target` says whether the verdicts show that `alpha` is missed.

        Raises:
            InputError: The detector is not fitted, a step has not been decided, or a verdict is no flag.
        """
        stream = self._stream
        labels = read_verdicts(steps, is_anomaly, stream.step)
        alarms, measured = self._reviews.take(labels, stream.step + 1)
        if isinstance(stream, SeriesStream) and stream.model.spec.algorithm > 1:
            verdicts = [Verdict(alarm.entity_key, alarm.time, labels[alarm.step]) for alarm in alarms]
            take_verdicts(stream.model, stream.pasts, verdicts)
        shares = {"notified": measured["notified"], "held_back": measured["held_back"]}
        return {**shares, "contexts": measured["contexts"], "over_target": measured["miss"] is not None}

    def add_nominal(self, rows: Any) -> None:
        """Add rows to the calibration pool.

        Args:
            rows: Rows that are verified to be nominal. For the guarantee to hold, they must not be in the history,
                must be added only once, and must not have been picked by their score or alarm.

        Raises:
            InputError: The detector is not fitted or follows series, a column is missing or unreadable, or the ids
                show that the model learnt from some of the rows. Without `id`, many such rows bring a warning instead.
        """
        if not isinstance(stream := self._stream, TableStream):
            raise InputError("This detector follows series, which calibrate on their own past. It takes no such rows.")
        scored = stream.score(frame := self._rows(rows))
        self._require_new(stream.model, frame)
        stream.add_to_pool(scored)

    def explain(self, rows: Any, top: int = 3) -> list[list[Reason]]:
        """Name the features that raise each row's score most. The stream does not change.

        Series are judged by their pasts as they are now. For alarms that were decided earlier, read `incidents`.

        Args:
            rows: The rows to explain, whether they alarmed or not.
            top: The most reasons to give for one row.

        Returns:
            A list of reasons for each row, strongest first. A reason is a dict with the `feature`, its `value`, and
            what is `usual`: a category's commonest value, or a number's usual range. A number also has its `median`.

        Raises:
            InputError: The detector is not fitted, a column is missing or unreadable, or `top` is not a whole number
                of 0 or more.
        """
        frame, times, places = self._in_order(self._rows(rows))
        reasons = self._stream.explain(frame, times, top)
        return reasons if places is None else [reasons[place] for place in places]

    def summary(self) -> pd.DataFrame:
        """Show whether each context is ready to go live.

        Returns:
            One row for each context. `twin_trust` is the trust in its twin. `query_rate` is the share of nominal rows
            that will ask for real data, and `quiet_alarm_rate` the share that will alarm in a stream without
            anomalies. `rows_lacking` is how many calibration rows to add before an extreme row is sure to alarm in
            such a stream. For series there is a single row, with the number of entities.

        Raises:
            InputError: The detector is not fitted.
        """
        return self._stream.summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and the stream's state to one file, from which `load` continues the stream.

        The file holds JSON and plain arrays, and a scorer of your own in the format of skops. Nothing is pickled. It
        has the values of the latest alarms, so that they can still get verdicts.

        Args:
            path: The file to write. An existing one is replaced only once the new one is complete.

        Raises:
            InputError: The detector is not fitted, has a threshold rule of your own or a scorer that cannot be stored,
                or the file cannot be written.
        """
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
            unfinished.write_bytes(self._reviews.stored_in(stream.dump(notes)))
            unfinished.replace(path)
        except OSError as error:
            with suppress(OSError):
                unfinished.unlink()
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, source: Source | None = None, trusted_types: Iterable[str] = ()
    ) -> Self:
        """Continue a stream from a file that `save` wrote.

        A loaded detector cannot be fitted again, since the file holds neither the unfitted scorer nor the twin.

        Args:
            path: The file to read.
            source: The calibration source, which is not saved. If the stream had one and you pass none, `load` warns.
            trusted_types: The names of further types that a scorer of your own may load. The error lists those that
                are needed.

        Returns:
            A detector whose next decisions are those that the saved one would have made.

        Raises:
            InputError: The file cannot be read, is damaged or is from a newer cppcoad; or its scorer needs a type that
                is not trusted, or another release series of scikit-learn.
        """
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
            assert incidents is not None
            detector._fitted = SeriesStream.restore(bundle, incidents.options.max_entities)
        else:
            detector._fitted = TableStream.restore(bundle, detector._policy, source)
        detector._begin_reviews()
        detector._reviews.restore(content)
        return detector

    @property
    def _stream(self) -> TableStream | SeriesStream:
        if self._fitted is None:
            raise InputError("This detector is not fitted. Call fit(history) first.")
        return self._fitted

    def _begin_reviews(self) -> None:
        by_incident = isinstance(self._fitted, SeriesStream)
        self._reviews = ReviewLog(
            ReviewTerms(self._policy.alpha, self._policy.seed, by_incident, self._reviews.terms.is_on)
        )

    def _rows(self, rows: Any) -> pd.DataFrame:
        frame, model = as_frame(rows), self._stream.model
        if frame.shape == (0, 0):  # An empty list is an empty batch, though it names no columns.
            timed = self._incidents.options.columns if self._incidents else []
            names = [*model.features.kinds, *self._unbinned(), *([self._id] if self._id else []), *timed]
            return pd.DataFrame(columns=list(dict.fromkeys(names)))
        return frame

    def _in_order(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
        """The rows as they are decided, their times, and where each given row has gone if any has moved."""
        times = self._incidents.options.times(frame) if self._incidents else np.empty(0, dtype=np.int64)
        stream = self._stream
        if not isinstance(stream, SeriesStream) or (order := stream.model.time_order(frame, times)) is None:
            return frame, times, None
        return frame.iloc[order], times[order], order.argsort()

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
