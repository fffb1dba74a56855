"""What the pipeline asks of a kind of model. `tables/` and `series/` each answer it, and `kinds.py` picks one."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, NotRequired, Protocol, TypedDict, TypeVar

import pandas as pd

from configs.settings import Settings
from cppcoad.evaluation.figures import Backtest, Criterion
from cppcoad.reasons import Reason
from cppcoad.review.sample import Case
from cppcoad.rows.contexts import BLANK
from cppcoad.stream.metrics import StreamMetrics
from tasks.base.inputs import Inputs
from tasks.ledger.decisions.reading import Decision
from tasks.ledger.ledger import Ledger, View, Writer
from tasks.ledger.records.incidents import ActionRecord
from tasks.ledger.records.models import Cleaning, Comparison, ModelRecord, TrainedModel
from tasks.ledger.records.stream import BatchSummary, ChunkRecord, ExplainedRow, PoolStatus
from tasks.ledger.records.triage import TriageRecord
from tasks.ledger.verdicts import Verdict
from tasks.ledger.wording.incidents import IncidentFacts

if TYPE_CHECKING:
    from data_checks.missingness import MissingCounts
    from tasks.models.deciding import Decider, Replayer, Score
    from tasks.models.history.reading import History

Fitted = TypeVar("Fitted")
Loader = Callable[[int], Any]
"""From a number to that version."""
Usual = dict[str, list[float] | str]
"""By feature, where it is known: a number's low and high, or a category's commonest value."""
_APART = "the two do not follow the same series, so no backtest suits both; `promote --force` overrules"
INCOMPARABLE: Comparison = {"criteria": [{"name": "comparable", "met": False, "detail": _APART}]}


class HistoryNotes(TypedDict):
    """What a stored model remembers of its history."""

    missing: "MissingCounts"
    anomaly_rates: dict[str, float]
    distinct_rows: bool
    """Whether its values alone identify a row."""
    cleaning: NotRequired[Cleaning]


@dataclass(frozen=True)
class Version(Generic[Fitted]):
    number: int
    kind: "ModelKind"
    model: Fitted
    inputs: Inputs
    notes: HistoryNotes

    @cached_property
    def sparse_columns(self) -> frozenset[str]:
        """Those that the history had gaps in, so that a whole batch without them may be chance."""
        counts, context = self.notes["missing"], self.inputs.context_spec.column
        names = {name for each in counts.values() for name in each["missing"]}
        return frozenset(names | {context} if context and BLANK in counts else names)


class MethodFacts(TypedDict):
    method: str
    rule: str
    target: str
    calibration_mode: str
    guarantee: str


class ModelText(NamedTuple):
    """A version and its backtest, for the terminal, the registry and the pages to lay out."""

    facts: list[str]
    expectations: list[str]
    tried_on: str = ""
    figures: Mapping[str, str] = {}
    """Of the version's own method, by their names."""
    methods: Sequence[Mapping[str, str]] = ()
    """The rows of a table that sets other methods beside it."""
    advice: Sequence[str] = ()


class BatchText(NamedTuple):
    counts: list[str]
    """Besides those of rows and alarms."""
    notes: list[str]
    """On the rows without a guarantee, unless a check cost them it."""
    advice: list[str]
    """What `status` says while this batch is the last."""
    alarms: list[ExplainedRow]
    """Those to list one by one."""


class ChartStyle(NamedTuple):
    as_line: bool
    metric: str | None = None
    features: Sequence[str] = ()
    """If there are none, any number among a row's inputs can be drawn."""


class ModelIdentity(TypedDict):
    version: int
    scorer: str
    run_id: str
    digest: str


class ShownDecision(Decision):
    batch_name: str
    record: int
    input: dict[str, float | str | None]
    archived: bool
    inputs_dropped: str | None
    """When, if they were. Then `input` is empty, and so is all that is read from it."""
    model: ModelIdentity
    reasons: list[Reason] | None
    verdicts: list[Verdict]
    in_incident: IncidentFacts | None
    triage: TriageRecord | None
    """The fit that set `notify` on an alarm, if one did."""
    earlier_steps: list[int]
    """Where the same id was decided before."""


class Candidate(Protocol):
    """A fitted model on its way to the registry. The Prefect tasks that fit one differ by kind."""

    @property
    def history(self) -> "History": ...

    def backtest(self, settings: Settings) -> Backtest: ...

    def dump(self) -> bytes: ...

    def facts(self, settings: Settings) -> TrainedModel: ...

    def enter(self, settings: Settings, writer: Writer, record: ModelRecord) -> list[Criterion]:
        """Write what the version starts with, and complete its record. Returns what a first champion must meet."""


class ModelKind(Hashable, Protocol):
    name: str
    """Also the folder of its templates."""
    requirements: tuple[str, ...]
    """The distributions that a registered model of this kind needs, besides those of all."""
    case: Literal["alarm", "incident"]
    """What a reviewer judges, and triage holds back or tells."""
    has_p_values: bool
    """Then a threshold rule runs over its rows, whose terms hold for an epoch."""

    def inputs(self, settings: Settings) -> Inputs: ...

    def load(self, number: int, content: bytes, trusted_types: tuple[str, ...]) -> Version[Any]: ...

    def compare(self, settings: Settings, ledger: Ledger, versions: list[Any]) -> Comparison:
        """For the gate. The challenger comes first, and then the champion if there is one."""

    def decider(self, settings: Settings, version: Any, score: "Score") -> "Decider": ...

    def replayer(self, view: View, load: Loader) -> "Replayer": ...

    def take_action(self, settings: Settings, writer: Writer, version: Any, action: ActionRecord) -> None:
        """Change what it remembers of the entity. The action's record comes next."""

    def known_entities(self, view: View, version: Any, keys: list[str]) -> list[str]:
        """Those of these of which it has a past."""

    def limit_notes(self, settings: Settings, view: View, model: ModelRecord) -> list[str]:
        """For `status`, if the stream is near a limit of its size."""

    def pools(self, settings: Settings, view: View, model: ModelRecord) -> dict[str, PoolStatus]:
        """Its calibration pools, by context key."""

    def cases(self, view: View, count: int) -> list[Case]:
        """The newest of the live ledger, oldest first."""

    def verdicts_on_cases(self, view: View, labels: Mapping[int, int | None]) -> dict[int, int | None]:
        """By the case's step: how each stands, now that alarms at these steps have got these labels."""

    def examples(self, view: View, version: Any, steps: Sequence[int]) -> pd.DataFrame:
        """For triage, of those cases at these steps that the live ledger has."""

    def method(self, settings: Settings, model: ModelRecord | None) -> MethodFacts: ...

    def describe_method(self, status: Mapping[str, Any]) -> str: ...

    def describe_model(self, model: ModelRecord) -> ModelText: ...

    def describe_batch(self, batch: BatchSummary) -> BatchText: ...

    def describe_metrics(self, metrics: StreamMetrics) -> Iterator[str]: ...

    def details(
        self, view: View, chunk: ChunkRecord, row: pd.DataFrame, shown: ShownDecision, load: Loader | None
    ) -> ShownDecision:
        """`shown`, with how its `row` of inputs was decided. With `load`, reasons that it lacks are worked out."""

    def narrate(self, decision: Any, /) -> Iterator[tuple[str, str]]:
        """Topics of these details, each with what there is to say. The decision itself comes first."""

    def usual(self, chunk: ChunkRecord, context: str, cells: Mapping[str, Any], load: Loader) -> Usual:
        """Of a decided row. `load` gives None if a version cannot be loaded."""

    def chart_style(self, record: Mapping[str, Any]) -> ChartStyle:
        """For the rows of a chunk, or around a decision with its details."""
