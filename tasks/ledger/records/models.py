"""The bodies of the records about model versions and promotions.

A record is hashed as the JSON that it was written as, so keys keep their spelling. Keys that early ledgers
lack are `NotRequired`.
"""

from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from cppcoad.evaluation.figures import Backtest, BacktestMetrics, Criterion, SeriesMetrics

if TYPE_CHECKING:
    from cppcoad.review.false_share import Share
    from cppcoad.series.model import SeriesSummary
    from cppcoad.stream.summary import ContextSummary
    from data_checks.missingness import CheckResult

PromotionAction = Literal["first", "promote", "force", "adopt", "rollback"]


class LedgerMark(TypedDict):
    """How far the ledger reached at one moment. With the history's files, it gives a version's rows again."""

    until: int
    """The last record."""
    last_step: int
    pool_size: int
    labelled: int
    """How many decided rows had a label."""


class VerdictsSeen(LedgerMark):
    """What a version learnt from the ledger."""

    digest: str
    """Of the rows' keys and labels."""
    on_history: int
    on_decisions: int
    spot_checks: int
    anomalies: int
    unreviewed_rows: int
    """Decided rows without a label, which count as nominal where the history's own rows do."""


class Cleaning(TypedDict):
    """The calibration rows that a version passes over because of verdicts."""

    anomalies: int
    suspects: int
    """Rows without a verdict, in the numbers in which their reviewed neighbours in score were anomalies."""


class TrainedModel(TypedDict):
    """What a version's record says of the model itself."""

    origin: str
    scorer: str
    series: NotRequired["SeriesSummary"]
    """Present in a model of series, which reads no pool."""
    verdicts: NotRequired[VerdictsSeen]
    cleaning: NotRequired[Cleaning]
    passed_over: NotRequired[dict[str, int]]
    """By context key: how many of the rows that verdicts ruled out were in the pool already."""
    trust: dict[str, float]
    fills: dict[str, float | str]
    checks: "list[CheckResult]"
    method: str
    rule: NotRequired[str]
    guarantee: str
    contexts: "list[ContextSummary]"
    warnings: list[str]


class ModelRecord(TrainedModel):
    """A registered version: which file it is, and what it was made from. The record's key is its number."""

    version: int
    who: str
    run_id: str
    digest: str
    fingerprint: str
    training_key: str
    rows: int
    signature: str
    names: dict[str, str]
    """Each context's name, by its key."""
    trial: Backtest
    sampled: NotRequired["Share"]
    """The false share of the stream's alarms when it was made, if verdicts had measured that."""
    project: NotRequired[str]
    """In a stream's first model: the id by which MLflow knows the project. Without it, `run_id` is that id."""


class Comparison(TypedDict):
    """A challenger's criteria, and the backtests behind them if there were any."""

    criteria: list[Criterion]
    rows: NotRequired[int]
    planted_anomalies: NotRequired[bool]
    challenger: NotRequired[BacktestMetrics | SeriesMetrics]
    champion: NotRequired[BacktestMetrics | SeriesMetrics | None]


class GateEvidence(Comparison):
    passed: bool
    against: NotRequired[int | None]
    """Absent for a stream's first champion, which was compared with nothing."""


# `from` is a keyword, so it cannot be declared in a class.
_Versions = TypedDict("_Versions", {"from": int | None, "to": int})


class _Promotion(_Versions):
    """What a promotion and a refusal have in common, apart from the evidence."""

    who: str
    why: str


class PromotionRecord(_Promotion):
    """A change of champion. The record's key is the new champion's number."""

    action: PromotionAction
    first_step: int
    evidence: GateEvidence | None


class RefusalRecord(_Promotion):
    """A version that the gate turned down. The record's key is its number."""

    action: Literal["refuse"]
    evidence: GateEvidence


PromotionOutcome = PromotionRecord | RefusalRecord


class LiftRecord(TypedDict):
    """A person lifted a rollback's hold, and left the champion as it was."""

    champion: int
    who: str
    why: str


class PromotionEntry(_Promotion):
    """Either outcome as a list shows it: with its time, and without the evidence."""

    at: str
    action: PromotionAction | Literal["refuse"]


class RegisteredModel(ModelRecord):
    """The version's record in the ledger, and where MLflow has it."""

    alias: Literal["champion", "challenger"]
    model_uri: str
