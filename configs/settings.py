"""Every setting, with its type and default. `docs/settings.md` says what each one does."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, model_validator

from cppcoad.presets import ACCEPT_DAYS, EXPIRE_DAYS, MOST_ENTITIES, SERIES_ALGORITHMS, SERIES_MARGIN, SILENT_INTERVALS

if TYPE_CHECKING:
    from cppcoad.stream.policy import Policy

FORMAT = 1
Event = Literal[
    "alarms",
    "quarantine",
    "low_pool",
    "drift",
    "promotion",
    "check",
    "failure",
    "silence",
    "incident",
    "false_share",
    "digest",
]
_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def interval_seconds(schedule: str) -> int | None:
    """The length of an interval such as `90s` or `6h`; None for anything else, such as a cron line."""
    match = re.fullmatch(r"(\d+)\s*([smhdw]?)", schedule.strip())
    return int(match[1]) * _UNIT_SECONDS[match[2]] if match else None


def is_url(location: str) -> bool:
    """As opposed to a path. fsspec joins several URLs with `::`."""
    return re.match(r"(?:[A-Za-z]\w+::)*[A-Za-z][\w+.-]+://", location) is not None


def _on_disk(text: str) -> str:
    if is_url(text):
        raise ValueError("must be a folder on a disk, not a URL")
    return text


def _schedule(text: str) -> str:
    if not interval_seconds(text) and len(text.split()) != 5:
        raise ValueError("must be an interval such as 60s, 15m, 6h or 1d, or a cron line of five fields")
    return text


def _duration(text: str) -> str:
    if not interval_seconds(text):
        raise ValueError("must be a length of time such as 90s, 30m, 6h or 2d, or null for never")
    return text


def age_seconds(text: str) -> int:
    """It refuses a bare number and `m`: meant as days or months, they would drop inputs far too soon."""
    if not re.fullmatch(r"\d{1,9}\s*[shdw]", text.strip()):
        raise ValueError("must be an age in s, h, d or w, such as 90d")
    return interval_seconds(text) or 0


def _age(text: str) -> str:
    age_seconds(text)
    return text


def _zone(text: str) -> str:
    try:
        ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("must name a time zone, such as UTC or Europe/Berlin") from None
    return text


def _stream_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", text):
        raise ValueError("must be up to 64 letters, digits, dots, dashes and underscores")
    return text


def _origin(text: str) -> str:
    if not re.fullmatch(r"https?://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?/?", text, re.IGNORECASE | re.ASCII):
        raise ValueError("must be an address such as https://anomalies.example.com, with no path and no password")
    return text.lower().rstrip("/")


_one_or_many = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_comma_list = BeforeValidator(lambda value: re.split(r"\s*,\s*", value) if isinstance(value, str) else value)
Schedule = Annotated[str, AfterValidator(_schedule)]
Duration = Annotated[str, AfterValidator(_duration)]
Age = Annotated[str, AfterValidator(_age)]
_NAMES_A_KIND = object()
SourceKind = Annotated[str | None, _NAMES_A_KIND]
"""A setting that chooses a kind of source. The module of its name in `tasks/sources/kinds/` reads that kind."""
Folder = Annotated[str, AfterValidator(_on_disk)]
Port = Annotated[int, Field(ge=0, le=65535)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Data(Section):
    history: str | None = None
    features: dict[str, Literal["number", "boolean", "category"]] = {}
    context: str | None = None
    bins: Annotated[tuple[float, ...], _comma_list] = ()
    id: str | None = None
    time: str | None = None
    entity: str | None = None
    metric: str | None = None
    label: str | None = None
    normal: Annotated[tuple[str, ...], _one_or_many] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    sheet: str | None = None
    header: bool | None = None
    columns: Annotated[tuple[str, ...], _comma_list] = ()
    missing_values: Annotated[tuple[str, ...], _comma_list] = ()
    units: dict[str, Annotated[str, Field(min_length=1)]] = {}

    @model_validator(mode="after")
    def _label_is_no_input(self) -> Self:
        inputs = [name.casefold() for name in [*self.features, self.context or ""]]
        if self.label and self.label.casefold() in inputs:
            raise ValueError(f"the label '{self.label}' must not be a feature or the context too")
        return self


class ModelSettings(Section):
    score: str = "auto"
    params: dict[str, Any] = {}
    polarity: Literal["higher", "lower"] | None = None
    split: Literal["paper", "recommended"] = "paper"
    range_guard: bool = False
    twin: str = "gmm"
    twin_components: Annotated[int, Field(ge=1)] | None = None
    trust_decay: Annotated[float, Field(ge=0)] = 5.0
    max_trust: Annotated[float, Field(ge=0, lt=1)] = 0.5
    trusted_types: Annotated[tuple[str, ...], _comma_list] = ()


class Detection(Section):
    method: str = "c-pp-coad"
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.1
    delta: Annotated[float, Field(gt=0, lt=1)] = 0.95
    eta: Annotated[float, Field(gt=0)] = 1.0
    zeta: Literal["geometric", "lord"] = "geometric"
    ties: Literal["random", "conservative"] = "random"
    rule: Literal["lord", "saffron", "addis", "bh"] = "lord"


class MetricRule(Section):
    direction: Literal["up", "down", "both"] | None = None
    counter: bool | None = None
    min: float | None = None
    max: float | None = None
    duration: Annotated[Duration | None, Field(alias="for")] = None
    sensitivity: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max. Swap them")
        return self


class Series(Section):
    enabled: bool = False
    algorithm: Annotated[int, Field(ge=1, le=SERIES_ALGORITHMS[-1])] = 1
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    margin: Annotated[float, Field(ge=0)] = SERIES_MARGIN
    max_entities: Annotated[int, Field(ge=1)] = MOST_ENTITIES
    expire_after: Duration | None = f"{EXPIRE_DAYS}d"
    metrics: dict[str, MetricRule] = {}

    @model_validator(mode="after")
    def _rules_need_algorithm_2(self) -> Self:
        if self.metrics and self.algorithm == 1:
            raise ValueError("series.metrics has no effect under algorithm 1. Set series.algorithm to 2, and train")
        return self


class Incidents(Section):
    gap: Duration | None = None
    accept_after: Duration | None = f"{ACCEPT_DAYS}d"
    silent_after: Annotated[int, Field(ge=2, le=10_000)] | None = SILENT_INTERVALS


class Calibration(Section):
    mode: Literal["reuse", "fresh"] = "reuse"
    size: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    early_stopping: bool | None = None


class Missing(Section):
    mcar: Literal["enforce", "warn"] = "enforce"


class UserExpectation(Section):
    """An expectation of Great Expectations, by the name and the arguments that it has in a suite's JSON."""

    type: str
    kwargs: dict[str, Any] = {}
    severity: Literal["critical", "warning", "info"] = "critical"
    applies_to: Literal["all", "history", "batch"] = "all"


class Checks(Section):
    on_failure: Literal["quarantine", "degrade"] = "quarantine"
    expectations: tuple[UserExpectation, ...] = ()


class SourceSettings(Section):
    inbox: SourceKind = None
    settle_seconds: Annotated[float, Field(ge=0)] = 2.0
    sql: SourceKind = None
    query: str | None = None
    watermark: str | None = None
    callable: SourceKind = None
    batch_rows: Annotated[int, Field(ge=1)] = 50_000

    @classmethod
    def kinds(cls) -> list[str]:
        return [name for name, field in cls.model_fields.items() if _NAMES_A_KIND in field.metadata]

    @property
    def kind(self) -> str | None:
        return next((kind for kind in self.kinds() if getattr(self, kind)), None)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        *others, last = kinds = self.kinds()
        if sum(getattr(self, kind) is not None for kind in kinds) > 1:
            raise ValueError(f"give just one of {', '.join(others)} and {last}, and set the others to null")
        return self

    @model_validator(mode="after")
    def _sql_is_complete(self) -> Self:
        if len({part is None for part in (self.sql, self.query, self.watermark)}) > 1:
            raise ValueError("a SQL source needs all three of sql (the URL), query and watermark")
        return self


class Sources(Section):
    stream: SourceSettings = SourceSettings()
    nominal: SourceSettings = SourceSettings()


class Review(Section):
    learn: bool = False


class Triage(Section):
    enabled: bool = False
    digest: Duration | None = "1d"


class Schedules(Section):
    detect: Schedule | None = "60s"
    retrain: Schedule | None = "1d"
    archive: Schedule | None = "1d"
    timezone: str = "UTC"


class ArchiveSettings(Section):
    after: Age | None = None
    drop_inputs_after: Age | None = None

    @property
    def is_on(self) -> bool:
        return bool(self.after or self.drop_inputs_after)

    @model_validator(mode="after")
    def _archived_before_dropped(self) -> Self:
        if self.after and self.drop_inputs_after and age_seconds(self.after) > age_seconds(self.drop_inputs_after):
            raise ValueError("only archived inputs are dropped, so `after` must not be longer than `drop_inputs_after`")
        return self


class Promotion(Section):
    mode: Literal["auto", "manual"] = "auto"
    power_margin: Annotated[float, Field(ge=0, le=1)] = 0.01
    query_margin: Annotated[float, Field(ge=0, le=1)] = 0.05


class Alerts(Section):
    webhook: str | None = None
    format: Literal["json", "slack"] = "json"
    events: Annotated[tuple[Event, ...], _comma_list] = get_args(Event)
    low_pool_steps: Annotated[int, Field(ge=0)] = 1000
    quiet_after: Duration | None = "26h"
    late_after: Duration | None = "30m"


class Drift(Section):
    enabled: bool = True
    level: Annotated[float, Field(gt=0, lt=1)] = 0.01
    anomaly_share: Annotated[float, Field(ge=0, lt=1)] | None = None
    action: Literal["none", "recalibrate", "retrain"] = "none"


class Stores(Section):
    ledger: str | None = None
    mlflow: str | None = None
    prefect: str | None = None
    archive: str | None = None
    head: Folder | None = None


class Serve(Section):
    host: str = "127.0.0.1"
    port: Port = 4280
    prefect_port: Port = 4200
    mlflow_port: Port = 5000
    url: Annotated[str, AfterValidator(_origin)] | None = None


class Dask(Section):
    address: str | None = None


class Settings(Section):
    format: int = FORMAT
    stream: Annotated[str, AfterValidator(_stream_name)] = "default"
    workspace: Folder = "cppcoad-workspace"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    data: Data = Data()
    model: ModelSettings = ModelSettings()
    detection: Detection = Detection()
    series: Series = Series()
    incidents: Incidents = Incidents()
    calibration: Calibration = Calibration()
    missing: Missing = Missing()
    checks: Checks = Checks()
    sources: Sources = Sources()
    review: Review = Review()
    triage: Triage = Triage()
    schedule: Schedules = Schedules()
    archive: ArchiveSettings = ArchiveSettings()
    promotion: Promotion = Promotion()
    alerts: Alerts = Alerts()
    drift: Drift = Drift()
    stores: Stores = Stores()
    serve: Serve = Serve()
    dask: Dask = Dask()
    _file: Path = PrivateAttr(default_factory=lambda: Path("cppcoad.yaml").absolute())

    @property
    def file(self) -> Path:
        return self._file

    def path(self, text: str) -> Path:
        """A path in the settings is relative to their file."""
        return self._file.parent / Path(text).expanduser()

    @property
    def home(self) -> Path:
        """The workspace."""
        return self.path(self.workspace)

    @property
    def stream_home(self) -> Path:
        return self.home / "streams" / self.stream

    @property
    def learns(self) -> bool:
        """Series calibrate on their own past, so verdicts teach their training nothing."""
        return self.review.learn and not self.series.enabled

    @property
    def learning_is_off(self) -> bool:
        return not self.review.learn and not self.series.enabled

    @property
    def aims_at_false_share(self) -> bool:
        """For a table. Otherwise alpha is a target for sFDR alone."""
        return self.triage.enabled or self.policy().is_bh

    def training_values(self) -> dict[str, Any]:
        """Those that decide which model training gives."""
        values = self.model_dump(mode="json", include={"data", "model", "seed"})
        # The first release had none of these settings, and an upgrade alone is no reason to train again.
        later = [("model", "split"), ("model", "range_guard"), ("data", "missing_values"), ("data", "units")]
        for section, name in later:
            given = getattr(self, section)
            if getattr(given, name) == type(given).model_fields[name].default:
                del values[section][name]
        if self.series.enabled:
            values["series"] = self.series.model_dump(include={"timezone", "margin"})
            if self.series.algorithm > 1:
                values["series"] |= self.series.model_dump(include={"algorithm", "metrics"})
        else:
            del values["data"]["entity"], values["data"]["metric"]
        return values

    @property
    def alert_events(self) -> set[Event]:
        """Unless they are listed, series alert by incident alone, and a table also does if it has `incidents.gap`."""
        events = set(self.alerts.events)
        if "events" in self.alerts.model_fields_set:
            return events
        return events - ({"alarms"} if self.series.enabled else set() if self.incidents.gap else {"incident"})

    def policy(self) -> "Policy":
        from cppcoad.stream.policy import Policy

        return Policy(**self.detection.model_dump(), **self.calibration.model_dump(), seed=self.seed)
