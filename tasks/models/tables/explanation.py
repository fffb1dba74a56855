"""How one row of a table was decided: the facts, and the same in plain words."""

from collections.abc import Iterator
from typing import cast

import pandas as pd

from cppcoad.pvalues import TWIN_DRAWS
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.ranges import OUT_OF_RANGE
from cppcoad.stream.policy import METHODS, Policy
from cppcoad.stream.tails import FAR_THRESHOLD
from cppcoad.thresholds.bh import LEAST_REACH, window_at
from tasks.ledger.decisions.annotations import row_notes
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import ChunkRecord, StoredPolicy
from tasks.ledger.wording.phrases import DRIFT, describe_guarantee, describe_reason, describe_value
from tasks.models.protocol import Loader, ShownDecision


class TableDetails(ShownDecision):
    epoch_start: int
    imputed: dict[str, float | str]
    twin_trust: float
    pool_context: str | None
    calibrated: bool
    degraded: list[str]
    """Why a failed check cost the row its guarantee. Empty if none did."""
    policy: StoredPolicy


def details(
    view: View, chunk: ChunkRecord, row: pd.DataFrame, shown: ShownDecision, load: Loader | None
) -> ShownDecision:
    model, dropped = view.model(chunk["model_version"]), shown["inputs_dropped"]
    policy, (note,), values = chunk["policy"], row_notes(row), shown["input"]
    per_context = METHODS[policy["method"]].per_context
    filled = {name: cast(float | str, values[name]) for name in note["filled"]} if note else {}
    values |= dict.fromkeys(filled)
    if shown["reasons"] is None and load:
        from tasks.models.tables.degradation import explain_inputs

        shown["reasons"] = explain_inputs(load(model["version"]).model, row, per_context)[0]
    key = shown["context"].casefold() if per_context and len(model["names"]) > 1 else POOLED
    calibrated, degraded = key not in chunk["uncalibrated"], note["reasons"] if note else []
    if dropped and calibrated and shown["guarantee"] == "none" != Policy(**policy).guarantee:
        degraded = ["The check's finding was dropped with the inputs."]
    found: TableDetails = {
        **shown,
        "epoch_start": max(epoch["first_step"] for epoch in view.state.epochs if epoch["first_step"] <= shown["step"]),
        "imputed": {name: fill for name, fill in model["fills"].items() if not dropped and values[name] is None}
        | filled,
        "twin_trust": model["trust"].get(key, model["trust"][POOLED]),
        "pool_context": None if key == POOLED else shown["context"],
        "calibrated": calibrated,
        "degraded": degraded,
        "policy": policy,
    }
    return found


def narrate(d: TableDetails) -> Iterator[tuple[str, str]]:
    policy, model = d["policy"], d["model"]
    sign, result = ("≤", "ALARM") if d["alarm"] else (">", "No alarm")
    yield (
        "Decision",
        f"{result} for row {d['id']}, since Z = {d['z']:.4g} {sign} the threshold {d['threshold']:.4g}.",
    )
    imputed = ", ".join(f"{name} = {describe_value(value)}" for name, value in d["imputed"].items())
    yield "Imputed", imputed or "Nothing was missing."
    scored = f"Version {model['version']} ({model['scorer']}) scored it {d['score']:.6g} in context '{d['context']}'"
    yield "Model", scored + (", as it lies far outside the nominal range." if d["score"] >= OUT_OF_RANGE else ".")
    if d["reasons"] is not None:
        yield "Drivers", "; ".join(map(describe_reason, d["reasons"])) or "No single feature stands out."
    elif d["alarm"] and not d["inputs_dropped"]:
        yield "Drivers", "Not stored for this alarm. Add --explain to work them out."
    yield from _evidence(d)
    yield "Threshold", f"{d['threshold']:.4g}. {_why_threshold(d)}"
    meaning = describe_guarantee(d["guarantee"], policy["rule"])
    yield "Guarantee", f"{d['guarantee']} ({policy['method']}, {policy['mode']}): {meaning}."
    if d["degraded"]:
        yield "Degraded", " ".join(["It failed a check, and so has no guarantee.", *d["degraded"]])
    if d["drift"]:
        yield "Drift", f"The monitor of this context was signalling: {DRIFT['pool']}."


def _why_threshold(d: TableDetails) -> str:
    policy = d["policy"]
    if not METHODS[policy["method"]].online_rule:
        return "It is fixed."
    if d["degraded"]:
        far = f" A row far beyond the calibration rows gets at least {FAR_THRESHOLD}." if policy["rule"] == "bh" else ""
        return (
            f"It is the higher of what the rule {policy['rule']} set for the stream and for degraded rows alone.{far}"
        )
    if policy["rule"] != "bh":
        return f"The rule {policy['rule']} set it from earlier alarms, for an sFDR of at most {policy['alpha']}."
    window = window_at(d["step"] - d["epoch_start"] + 1)
    return (
        f"The rule bh set it from the p-values of a window of {window:,} steps, for a false share of "
        f"{policy['alpha']}. A row far beyond the calibration rows gets at least {FAR_THRESHOLD}."
    )


def _evidence(d: TableDetails) -> Iterator[tuple[str, str]]:
    evidence, trust = METHODS[d["policy"]["method"]].evidence, d["twin_trust"]
    if not d["calibrated"]:
        yield "Real data", "Its context had no calibration rows, so Z ranks it among the pooled holdout rows."
        return
    if d["degraded"] and d["policy"]["mode"] == "fresh" and METHODS[d["policy"]["method"]].uses_pool:
        yield "Real data", "No fresh calibration row is spent on a degraded row, so Z ranks it among the holdout rows."
        return
    if evidence == "training":
        yield (
            "Real data",
            "None is asked for. Z is the share of nominal training rows that score at least as high.",
        )
        return
    if evidence in {"proxy", "active"}:
        assert d["q"] is not None
        draws = round(d["q"] * (TWIN_DRAWS + 1))
        yield "Twin", f"Q = {d['q']:.4g}: {draws} of {TWIN_DRAWS} twin rows scored at least as high."
    if evidence == "screen":
        yield "Twin", f"By twin and holdout, at least h = {d['q']:.4g} of nominal rows outrank it."
    if evidence == "active":
        assert d["q"] is not None
        chance = f"With twin trust {trust:.3g}, the gate asks with chance {1 - trust * d['q']:.3g}."
        yield (
            "Gate",
            f"{chance} " + ("It asked, so Z = P / (1 − trust)." if d["queried"] else "It did not, so Z = Q."),
        )
    elif evidence == "screen":
        asked = "h is within the threshold, so real data had to decide: Z = max(P, h)."
        if d["policy"]["rule"] == "bh":
            asked = f"h is within twice the threshold, or within {LEAST_REACH}, so real data had to decide: Z = P."
        yield (
            "Gate",
            asked if d["queried"] else "h is above the threshold, so no real data could make it an alarm: Z = h.",
        )
    else:
        yield (
            "Gate",
            "This method always asks for real data: Z = P." if d["queried"] else "This method never asks: Z = Q.",
        )
    if d["queried"]:
        yield "Real data", _real_data(d)


def _real_data(d: TableDetails) -> str:
    fresh, size = d["policy"]["mode"] == "fresh", d["policy"]["size"]
    whose = "" if d["pool_context"] is None else f" of '{d['pool_context']}'"
    rows = f"{d['rows_used']:,} {'unused' if fresh else 'reused'} calibration rows{whose}"
    place = f", from position {d['pool_start']:,} of the pool" if d["rows_used"] else ""
    if fresh and d["rows_used"] < size:
        return (
            f"P ≥ {d['p']:.4g} after {rows}{place}. Reading stopped early, since all {size:,} could not give an alarm."
        )
    return f"P = {d['p']:.4g} against {rows}{place}."
