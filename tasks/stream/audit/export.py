"""Decisions as CSV, JSON Lines or Parquet."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import BinaryIO, Literal

import pandas as pd
import pyarrow as pa

from cppcoad.errors import InputError, suggest
from cppcoad.names import fold
from tasks.ledger.decisions.reading import PUBLIC, SCHEMA, USERS_TEXTS, DecisionFilter, read_decisions
from tasks.ledger.ledger import View
from tasks.ledger.wording.incidents import describe_why
from tasks.ledger.wording.phrases import describe_reason
from tasks.stream.review.decided_rows import ReviewItem
from tasks.stream.review.incidents import ListedIncident

_SCHEMA = pa.schema(SCHEMA.field(name) for name in PUBLIC)
# A spreadsheet runs a cell that starts like a formula. A plain negative number is no formula.
_FORMULA = r"^(?!-\d+(?:\.\d+)?$)(?=\s*[=+\-@＝＋－＠]|[\t\r])"


@dataclass(frozen=True)
class Filters:
    since: str | None = None
    until: str | None = None
    clock: Literal["decided_at", "time"] = "decided_at"
    contexts: Sequence[str] = ()
    alarms_only: bool = False


def export(view: View, filters: Filters, form: str, output: BinaryIO) -> int:
    """Write in pieces, so that memory stays flat. Returns the number of decisions written."""
    since, until = _moment("--since", filters.since), _moment("--until", filters.until)
    only = DecisionFilter(alarms_only=filters.alarms_only, clock=filters.clock, since=since, until=until)
    pieces, count = _pieces(view, only, filters.contexts), 0
    if form == "parquet":
        import pyarrow.parquet as pq

        with pq.ParquetWriter(output, _SCHEMA) as writer:
            for piece in pieces:
                writer.write_table(pa.Table.from_pandas(piece, _SCHEMA, preserve_index=False))
                count += len(piece)
        return count
    if form == "csv":
        output.write(f"{','.join(PUBLIC)}\n".encode())
    for piece in pieces:
        output.write((_as_csv(piece) if form == "csv" else _as_json_lines(piece)).encode())
        count += len(piece)
    if not count and filters.contexts:
        _require_known(view, filters.contexts)
    return count


def _pieces(view: View, only: DecisionFilter, contexts: Sequence[str]) -> Iterator[pd.DataFrame]:
    wanted = set(map(fold, contexts))
    for piece in read_decisions(view, PUBLIC, only):
        if wanted:
            piece = piece[piece["context"].isin([name for name in piece["context"].unique() if fold(name) in wanted])]
        yield piece.astype({"label": "Int64", "incident": "Int64"})


def _moment(option: str, text: str | None) -> datetime | None:
    """In UTC, without a zone."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} takes a date like 2026-01-31 or 2026-01-31T14:00; got '{text}'.") from None
    if option == "--until" and len(text) <= len("2026-01-31"):
        moment += timedelta(days=1, microseconds=-1)  # A day means all of it.
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def incidents_as_csv(incidents: Sequence[ListedIncident]) -> str:
    """`cppcoad label` takes the file back, with verdicts in its column `label`."""
    rows = [
        {**each, "open": int(each["open"]), "notify": int(each["notify"]), "reasons": describe_why(each)}
        | {"metrics": "; ".join(each["metrics"])}
        for each in incidents
    ]
    first = [
        "incident",
        "entity",
        "start",
        "end",
        "peak",
        "peak_step",
        "alarms",
        "open",
        "reasons",
        "id",
        "label",
        "notify",
    ]
    columns = list(dict.fromkeys([*first, *ListedIncident.__annotations__]))
    table = pd.DataFrame(rows, columns=columns).astype({"incident": "Int64", "label": "Int64"})
    if incidents and not incidents[0]["incident"]:
        table = table.drop(columns="incident")  # Lone alarms go by their ids.
    return _as_csv(table, ("id", "entity", "reasons", "note", "metrics"), header=True)


def review_items_as_csv(items: Sequence[ReviewItem]) -> str:
    """`cppcoad label` takes the file back, with verdicts in its column `label`."""
    asked = pd.DataFrame(
        [{**item, "label": None, "why": " ".join(filter(None, [item["why"], _drivers(item)]))} for item in items],
        columns=["id", "label", "kind", "why", "step", "time"],
    ).astype({"step": "Int64"})
    asked = asked.drop(columns=[] if asked["time"].notna().any() else "time")
    features = pd.DataFrame([item["features"] for item in items])
    # A feature under one of these names would pass for the verdict, or for what it is about.
    ours = {*asked, "incident", "peak_step"}
    names = [f"{name} (feature)" if fold(name) in ours else re.sub(_FORMULA, "'", name) for name in features]
    table = pd.concat([asked, features.set_axis(names, axis="columns")], axis="columns")
    texts = [name for name, column in table.items() if not pd.api.types.is_numeric_dtype(column)]
    return _as_csv(table, list(map(str, texts)), header=True)


def _drivers(item: ReviewItem) -> str:
    return "; ".join(map(describe_reason, item["reasons"]))


def _as_csv(piece: pd.DataFrame, users_texts: Sequence[str] = USERS_TEXTS, header: bool = False) -> str:
    texts = {name: piece[name].astype("str").astype(object) for name in users_texts if piece[name].notna().any()}
    texts = {name: column.str.replace(_FORMULA, "'", regex=True) for name, column in texts.items()}
    return piece.assign(**texts).to_csv(header=header, index=False, lineterminator="\n")


def _as_json_lines(piece: pd.DataFrame) -> str:
    rows = pa.Table.from_pandas(piece, _SCHEMA, preserve_index=False).to_pylist()
    return "".join(f"{json.dumps(row)}\n" for row in rows)


def _require_known(view: View, contexts: Sequence[str]) -> None:
    """An empty export must not be taken for "no alarms" when the context was merely mistyped."""
    known = view.state.contexts
    for context in contexts:
        if fold(context) not in known and "(unseen)" not in known:
            raise InputError(f"No decision has the context '{context}'.{suggest(fold(context), known)}")
