"""What runs show in Prefect's UI."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import httpx
from prefect.artifacts import create_link_artifact, create_table_artifact
from prefect.exceptions import PrefectException

from cppcoad.log import log
from tasks.ledger.records.models import ModelRecord, PromotionOutcome

if TYPE_CHECKING:
    from data_checks.missingness import CheckReport
    from tasks.experiments.summary import Summary
    from tasks.stream.detection.outcomes import BatchOutcome

_MARKUP = re.compile(r"[^\w ,.:;'()%±=-]|\b_|_\b|www\.|^\W|^\d+[.)]( |$)")
_OUTCOMES = {"promote": "passed the gate", "refuse": "was turned down", "force": "was promoted without the gate"}


def contexts_table(stream: str, version: ModelRecord) -> None:
    rows = [
        {
            "context": row["context"],
            "rows": row["rows"],
            "scorer": row["scorer"],
            "twin trust (γ)": row["twin_trust"],
            "query rate": row["query_rate"],
            "calibration rows": row["calibration_rows"],
            "lacking": row["rows_lacking"],
        }
        for row in version["contexts"]
    ]
    _table(stream, "contexts", f"The contexts of model version {version['version']}", rows)


def checks_table(stream: str, rows_checked: str, checks: "CheckReport") -> None:
    rows = [
        {"check": check.name, "result": "passed" if check.passed else "FAILED", "detail": check.detail}
        for check in checks.checks
    ]
    _table(stream, f"{rows_checked} checks", f"The data checks on the {rows_checked}", rows)


def gate_table(stream: str, outcome: PromotionOutcome) -> None:
    criteria = outcome["evidence"]["criteria"] if outcome["evidence"] else []
    rows = [
        {"criterion": each["name"], "result": "met" if each["met"] else "NOT MET", "detail": each["detail"]}
        for each in criteria
    ] or [{"criterion": "none", "result": "forced", "detail": outcome["why"]}]
    _table(stream, "gate", f"Model version {outcome['to']} {_OUTCOMES[outcome['action']]}", rows)


def batches_table(stream: str, outcomes: Sequence["BatchOutcome"]) -> None:
    _table(stream, "batches", "What became of each batch", [_batch_row(outcome) for outcome in outcomes])


def methods_table(stream: str, summary: "Summary") -> None:
    shown = {"guarantee": "guarantee", "highest sFDR": "sfdr_max", "recall": "recall", "query rate": "query_rate"}
    rows = [
        {"method": name} | {heading: method.numbers[key] for heading, key in shown.items()}
        for name, method in summary.points[summary.study.main].items()
    ]
    _table(stream, "methods", f"Means over {summary.study.runs:,} random splits", rows)


def mlflow_link(stream: str, target: str, url: str | None) -> None:
    if url is not None:
        text = f"Open the {target} in MLflow"
        _create(create_link_artifact, url, text, _key(stream, f"mlflow {target}"), f"The {target} in MLflow")


def _batch_row(outcome: "BatchOutcome") -> dict[str, object]:
    row: dict[str, object] = {"batch": outcome["name"], "outcome": outcome["outcome"]}
    if outcome["outcome"] == "decided":
        notes = [check["detail"] for check in outcome["failed_checks"]]
        notes += [f"Drift in '{signal['context']}'." for signal in outcome["drift"]]
        counts = {"rows": outcome["rows"], "alarms": outcome["alarms"], "model version": outcome["model_version"]}
        return row | counts | {"note": " ".join(notes)}
    note = f"Decided before, as batch {outcome['number']}." if outcome["outcome"] == "duplicate" else outcome["reason"]
    return row | {"rows": "", "alarms": "", "model version": "", "note": note}


def _table(stream: str, name: str, description: str, rows: Sequence[Mapping[str, object]]) -> None:
    cells = [{heading: _cell(value) for heading, value in row.items()} for row in rows]
    _create(create_table_artifact, cells, _key(stream, name), description)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return round(float(value), 3) if math.isfinite(value) else str(value)
    return _as_text(value) if isinstance(value, str) else value


def _as_text(text: str) -> str:
    """The UI reads a cell as Markdown, so text that could pass for markup goes into a code span.

    >>> _as_text("day_7.csv"), _as_text("<b>[a](b)"), _as_text("`x`")
    ('day_7.csv', '` <b>[a](b) `', '`` `x` ``')
    """
    if not _MARKUP.search(text):
        return text
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {' '.join(text.split())} {fence}"


def _key(stream: str, name: str) -> str:
    """Under one key, Prefect keeps the history of an artifact across runs."""
    return re.sub(r"[^a-z0-9]+", "-", f"{stream} {name}".lower())


def _create(create: Callable[..., Any], *arguments: Any) -> None:
    """An artifact only repeats what is on record elsewhere, so no run fails for it."""
    try:
        create(*arguments)
    except (httpx.HTTPError, PrefectException) as error:
        log.warning(f"Prefect did not take an artifact ({type(error).__name__}); nothing is lost.")
