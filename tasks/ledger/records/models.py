"""The bodies of the records about model versions and promotions.

A record is hashed as the JSON that it was written as, so keys keep their spelling. Keys that early ledgers
lack are `NotRequired`.
"""

from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

if TYPE_CHECKING:
    from cppcoad.series.model import SeriesSummary
    from cppcoad.stream.summary import ContextSummary
    from data_checks.missingness import CheckResult
    from tasks.ledger.records.chain import Record

PromotionAction = Literal["first", "promote", "force", "adopt", "rollback"]


class BacktestMetrics(TypedDict):
    """Means over the folds, each with its standard error."""

    sfdr: float
    power: float
    recall: float
    query_rate: float
    sfdr_se: float
    power_se: float
    recall_se: float
    query_rate_se: float
    alarms: NotRequired[int]
    false_share: NotRequired[float]
    false_share_se: NotRequired[float]


class Forecast(TypedDict):
    anomaly_rate: float
    recall: float
    false_share: float | None
    quiet_alarm_rate: float
    quiet_alarm_rate_high: float
    pool_rows: int
    pool_rows_needed: int | None
    rows_a_day: float | None


class SeriesMetrics(TypedDict):
    """Counts over the later part of a history, decided in time order."""

    rows: int
    days: float | None
    anomalies: int
    """Runs of labelled rows, or made-up ones."""
    caught: int
    incidents: int
    false_incidents: int
    """Those without a labelled anomaly: all of them, if there are no labels."""


class Backtest(TypedDict):
    """With too few rows, `methods` is empty and the keys after it are absent. Series have `series` in their place."""

    rows: int
    planted_anomalies: bool
    methods: dict[str, BacktestMetrics]
    presets: NotRequired[dict[str, BacktestMetrics]]
    forecast: NotRequired[Forecast]
    series: NotRequired[SeriesMetrics]


class StoredModel(TypedDict):
    """Which file a version is, and what it was made from."""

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


class ModelRecord(StoredModel):
    """A registered version. The record's key is its number."""

    origin: str
    project: NotRequired[str]
    """In a stream's first model: the id by which MLflow knows the project. Without it, `run_id` is that id."""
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
    trial: Backtest
    contexts: "list[ContextSummary]"
    warnings: list[str]


class Criterion(TypedDict):
    name: str
    met: bool
    detail: str


class GateEvidence(TypedDict):
    """A stream's first champion was compared with nothing, and has only `passed` and `criteria`."""

    passed: bool
    criteria: list[Criterion]
    against: NotRequired[int | None]
    rows: NotRequired[int]
    planted_anomalies: NotRequired[bool]
    challenger: NotRequired[BacktestMetrics | SeriesMetrics]
    champion: NotRequired[BacktestMetrics | SeriesMetrics | None]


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


def promotion_entry(record: "Record[PromotionOutcome]") -> PromotionEntry:
    body = record.body
    return {
        "at": record.at,
        "action": body["action"],
        "from": body["from"],
        "to": body["to"],
        "who": body["who"],
        "why": body["why"],
    }


class RegisteredModel(ModelRecord):
    """The version's record in the ledger, and where MLflow has it."""

    alias: Literal["champion", "challenger"]
    model_uri: str
