"""One decision in plain words."""

from collections.abc import Iterator
from typing import cast

from cppcoad.pvalues import TWIN_DRAWS
from cppcoad.rows.ranges import OUT_OF_RANGE
from cppcoad.series import METHOD, RULE
from cppcoad.stream.policy import METHODS
from cppcoad.stream.tails import FAR_THRESHOLD
from cppcoad.thresholds.bh import LEAST_REACH, window_at
from tasks.ledger.wording.phrases import (
    DRIFT,
    count_of,
    describe_band,
    describe_guarantee,
    describe_reason,
    describe_value,
)
from tasks.stream.audit.show import SeriesDetails, ShownDecision, TableDetails

_VERDICTS = {1: "anomaly", 0: "nominal", None: "taken back"}


def narrate(d: ShownDecision) -> Iterator[tuple[str, str]]:
    """Each topic of `describe_decision`'s result, and what there is to say on it."""
    verdict, *others = _of_series(cast(SeriesDetails, d)) if "series" in d else _of_table(d)
    yield verdict
    when = f"Step {d['step']:,}, decided {d['decided_at']} in batch {d['batch']} ({d['batch_name']})."
    yield "When", when + " It is now in the archive." * d["archived"]
    if d["inputs_dropped"]:
        yield "Input", f"Dropped for its age at {d['inputs_dropped']}."
        others = [each for each in others if each[0] not in {"Usual", "Imputed"}]
    else:
        yield "Input", ", ".join(f"{name} = {describe_value(value)}" for name, value in d["input"].items())
    yield from others
    if incident := d["in_incident"]:
        span = f"{count_of(incident['alarms'], 'alarm')} from {incident['start']} to {incident['end']}"
        yield (
            "Incident",
            f"{incident['incident']} ({incident['entity']}), {'open' if incident['open'] else 'closed'}: {span}.",
        )
    verdicts = [f"{_VERDICTS[v['label']]} ({v['from']}, {v['at']})" for v in d["verdicts"]]
    yield "Label", ", then ".join(verdicts) or "None yet."


def _of_series(d: SeriesDetails) -> Iterator[tuple[str, str]]:
    sign, verdict = ("≥", "ALARM") if d["alarm"] else ("<", "No alarm")
    bar = 1 / d["threshold"] - 1
    yield "Decision", f"{verdict} for row {d['id']} of {d['time']}, since its score {d['score']:.4g} {sign} {bar:.4g}."
    yield "Usual", ", ".join(f"{name} {describe_band(band)}" for name, band in d["usual"].items()) or "Not known yet."
    yield (
        "Model",
        f"Version {d['model']['version']} compared it with the past of its own series. A score of 0 is the centre of "
        f"recent values, and 1 the fence beyond their range, with a margin of {d['series']['margin']:g}.",
    )
    if d["reasons"]:
        yield "Drivers", "; ".join(map(describe_reason, d["reasons"]))
    yield "Guarantee", f"{d['guarantee']} ({METHOD}): {describe_guarantee(d['guarantee'], RULE)}."


def _of_table(d: TableDetails) -> Iterator[tuple[str, str]]:
    policy, model = d["policy"], d["model"]
    sign, verdict = ("≤", "ALARM") if d["alarm"] else (">", "No alarm")
    yield (
        "Decision",
        f"{verdict} for row {d['id']}, since Z = {d['z']:.4g} {sign} the threshold {d['threshold']:.4g}.",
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
