"""Sentences that the terminal, the alerts and the report share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, starmap
from math import ceil, floor, inf, isfinite, log10
from typing import TYPE_CHECKING, Any

from cppcoad.reasons import Reason
from cppcoad.review.recall import RecallEstimate, StreamRecall
from cppcoad.series import RULE
from tasks.ledger.records.models import Cleaning, LiftRecord, PromotionEntry, PromotionOutcome, VerdictsSeen
from tasks.ledger.records.stream import DriftMonitorName, SeriesRules

if TYPE_CHECKING:
    from cppcoad.stream.metrics import StreamMetrics

_GUARANTEES = {
    "proved": "each calibration row serves one step only, so the bound on sFDR is a theorem",
    "empirical": "the bound on sFDR held in simulation, but no theorem covers these settings",
    "none": "no bound on sFDR stands behind it",
}
_OF_SERIES = {
    "empirical": "no theorem bounds the false incidents, and only verdicts and triage hold them to alpha",
    "none": "the row came late, had no value, or belongs to a series that is too new to judge",
}
_OF_BH = "the share of false alarms kept to its target on benchmarks, but no theorem covers a whole stream"
_BY_RULE = {RULE: _OF_SERIES, "bh": {"empirical": _OF_BH}}
_FIGURES = {"recall": "recall", "false_share": "false share", "sfdr": "sFDR", "power": "power"}
_FIGURES |= {
    key: key.replace("_", " ") for key in ("query_rate", "anomalies", "caught", "incidents", "false_incidents")
}
_WHEN = {"none": "", "day": " at this hour", "week": " at this hour of the week"}
_SIGNS = {
    None: "is {value}, usually {band}{when}",
    "trend": "has averaged {value} lately, usually {band}{when}",
    "jump": "jumped to {value}, where the rows before suggested {band}",
    "roughness": "has moved by {value} from row to row lately, usually by {band}",
    "disagreement": "is {value}, where the other metrics suggest {band}",
    "absence": "is {value} without its job, usually {band} at this time",
    "limit": "is {value}, past its limit of {band}",
    "peers": "is {value}, and on its peers usually {band}",
}
DRIFT: dict[DriftMonitorName, str] = {
    "pool": "its rows no longer look like its calibration rows, so the guarantee is in doubt",
    "twin": "its rows no longer look like the holdout, so the twin's trust is out of date",
}
_ACTIONS = {
    "first": "became the first champion",
    "promote": "was promoted",
    "force": "was promoted without the gate",
    "adopt": "was promoted in MLflow",
    "rollback": "is champion again after a rollback",
    "refuse": "was turned down",
}


def describe_guarantee(guarantee: str, rule: str) -> str:
    return (_GUARANTEES | _BY_RULE.get(rule, {}))[guarantee]


def describe_promotion(outcome: PromotionOutcome | PromotionEntry) -> str:
    return f"Model version {outcome['to']} {_ACTIONS[outcome['action']]} ({outcome['who']}: {outcome['why']})"


def describe_hold(hold: PromotionOutcome | PromotionEntry) -> str:
    return (
        f"The rollback to version {hold['to']} holds ({hold['who']}: {hold['why']}), so retraining promotes nothing. "
        "To lift it, promote a version with `cppcoad promote`, or run `cppcoad rollback --lift --reason TEXT`."
    )


def describe_lift(lift: LiftRecord) -> str:
    return f"The rollback to version {lift['champion']} no longer holds ({lift['who']}: {lift['why']})"


def describe_rules(rules: SeriesRules) -> str:
    """
    >>> describe_rules({"margin": 0.07, "metrics": {"cpu": {"max": 95.0, "for": 600}, "sent": {"counter": True}}})
    'margin 0.07; cpu: max 95, for 600 seconds; sent: counter true'
    """

    def words(key: str, value: Any) -> str:
        if key == "for":
            return f"for {value:,} seconds"
        return f"{key} {describe_value(value) if isinstance(value, float) else str(value).lower()}"

    each = (f"{name}: {', '.join(starmap(words, rule.items()))}" for name, rule in rules["metrics"].items())
    return "; ".join([f"margin {rules['margin']:g}", *each])


def describe_reason(reason: Reason) -> str:
    """A value within the usual range would look like no reason, so the median stands beside it.

    >>> describe_reason({"feature": "load", "value": 9.5, "usual": [0.25, 2.0], "median": 1.0})
    'load is 9.5 (usually 0.25 to 2)'
    >>> describe_reason({"feature": "bytes", "value": 0.0, "usual": [0.0, 15123.0], "median": 245.0})
    'bytes is 0 (usually 0 to 15,120, median 245)'
    >>> describe_reason({"feature": "used", "value": 1773626418.0, "usual": [1773451000.5, 1773531800.5]})
    'used is 1,773,626,418 (usually 1,773,451,000 to 1,773,532,000)'
    >>> describe_reason({"feature": "cpu", "value": 61.0, "usual": [12.04, 15.02], "pattern": "day"})
    'cpu is 61, usually 12 to 15 at this hour'
    """
    value, usual = reason["value"], reason["usual"]
    if isinstance(usual, list) and "pattern" in reason:
        shown = _against_band(reason, usual) + " a second" * ("rate" in reason)
        words = _SIGNS[reason.get("sign")].format(value=shown, band=describe_band(usual), when=_WHEN[reason["pattern"]])
        return f"{reason['feature']} {words}"
    if not isinstance(usual, list):
        return f"{reason['feature']} is {describe_value(value)} (usually {usual})"
    digits = _digits_to_tell_apart([*usual, *([value] if isinstance(value, float) else [])])
    band = " to ".join(dict.fromkeys(_rounded(edge, digits) for edge in usual))
    if "median" in reason and isinstance(value, float) and usual[0] <= value <= usual[1]:
        band += f", median {_rounded(reason['median'], digits)}"
    return f"{reason['feature']} is {describe_value(value, max(digits, 6))} (usually {band})"


def _digits_to_tell_apart(numbers: Sequence[float]) -> int:
    """At least four, and two of the smallest difference."""
    ordered = sorted({number for number in numbers if isfinite(number)})
    ratios = [max(abs(low), abs(high)) / (high - low) for low, high in pairwise(ordered)]
    return min(max([4, *(ceil(log10(ratio)) + 2 for ratio in ratios if ratio > 100)]), 15)


def _against_band(reason: Reason, band: Sequence[float]) -> str:
    """Neither rounding nor an ordinary value may make it read as no reason."""
    if not isinstance(value := reason["value"], float):
        return describe_value(value)
    shown = _to_scale(value, band)
    if band[0] <= value <= band[1]:
        return f"{shown} and has stayed {reason['lasting']}" if "lasting" in reason else shown
    return f"{value:,.12g}" if shown in (_to_scale(edge, band) for edge in band) else shown


def describe_against(value: float, reason: Reason) -> str:
    """A later value of the reason's series, as finely as its range is told.

    >>> describe_against(1234.567, {"feature": "sent", "value": 9.0, "usual": [100.0, 125.0], "rate": True})
    '1,235 a second'
    """
    band, later = reason["usual"], Reason(feature="", value=value, usual="")
    shown = _against_band(later, band) if isinstance(band, list) else describe_value(value)
    return shown + " a second" * ("rate" in reason)


def describe_usual(reason: Reason) -> str:
    if not isinstance(usual := reason["usual"], list):
        return usual
    return {"limit": "limit {}", "peers": "{} on its peers"}.get(reason.get("sign", ""), "{}").format(
        describe_band(usual)
    )


def describe_band(band: Sequence[float]) -> str:
    """
    >>> describe_band([1000000.2, 1000004.9]), describe_band([0.0, 0.0])
    ('1,000,000.2 to 1,000,004.9', '0')
    """
    return " to ".join(dict.fromkeys(_to_scale(edge, band) for edge in band))


def _to_scale(number: float, band: Sequence[float]) -> str:
    """To two digits of the band's width, since more would be noise."""
    if not 0 < (width := band[1] - band[0]) < inf:
        return f"{number:,.12g}"
    return f"{round(number, 1 - floor(log10(width))) + 0.0:,.12g}"


def _rounded(number: float, digits: int) -> str:
    return describe_value(float(f"{number:.{digits}g}"), digits)


def describe_value(value: Any, digits: int = 6) -> str:
    """A large number is written out, since an exponent would hide the digits that differ."""
    if value is None or isinstance(value, str):
        return "missing" if value is None else value
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def describe_bounds(low: float | None, high: float | None) -> str:
    """
    >>> describe_bounds(0.02, 0.02), describe_bounds(0.02, 0.4), describe_bounds(None, None)
    ('0.020', '0.020 to 0.400', 'unknown')
    """
    return "unknown" if low is None else " to ".join(dict.fromkeys(f"{bound:.3f}" for bound in (low, high)))


def describe_alarms(metrics: "StreamMetrics") -> str:
    """The bounds that a few labels leave say next to nothing, and the sample speaks instead."""
    share = metrics["false_share"]
    return f"Alarms: {metrics['alarms']:,}" + ("." if share is None else f", false share {share:.3f}.")


def describe_figures(figures: Mapping[str, Any]) -> dict[str, str]:
    """Of a backtest of either kind, by their names.

    >>> describe_figures({"recall": 0.5, "recall_se": 0.01, "caught": 1200})
    {'recall': '0.500 ± 0.010', 'caught': '1,200'}
    """
    return {
        name: f"{figures[key]:.3f} ± {figures[key + '_se']:.3f}" if key + "_se" in figures else f"{figures[key]:,}"
        for key, name in _FIGURES.items()
        if key in figures
    }


def count_of(count: int, noun: str) -> str:
    if count != 1 and noun.endswith("y") and noun[-2] not in "aeiou":
        return f"{count:,} {noun[:-1]}ies"
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def describe_spot_checks(stream: StreamRecall) -> str:
    text, champion = _describe_recall(stream), stream["champion"]
    if champion["rows"] == stream["rows"]:
        return text
    if not champion["rows"]:
        return f"{text} Those rows came before the last change of champion, so they say nothing of this one."
    return f"{text} Since the last change of champion, {_describe_recall(champion)}"


def _describe_recall(estimate: RecallEstimate) -> str:
    checks = count_of(estimate["rows"], "spot check")
    if estimate["recall"] is None:
        return f"{checks} found no anomaly, so recall is still unknown."
    interval = "{recall:.0%} (95% interval {recall_low:.0%} to {recall_high:.0%})".format_map(estimate)
    found = count_of(estimate["anomalies"], "anomaly")
    return f"{checks} found {found}, of which {estimate['caught']:,} alarmed: recall {interval}."


def describe_learning(seen: VerdictsSeen) -> str:
    sources = {"history row": seen["on_history"], "decided row": seen["on_decisions"]}
    rows = " and ".join(count_of(count, noun) for noun, count in sources.items() if count) or "no row"
    text = f"It learnt from verdicts on {rows}, with {count_of(seen['anomalies'], 'anomaly')} among them"
    if seen["unreviewed_rows"]:
        text += f", and from {count_of(seen['unreviewed_rows'], 'unreviewed decided row')}"
    return f"{text} (the ledger up to record {seen['until']:,})."


def describe_cleaning(cleaning: Cleaning) -> str:
    removed = f"{count_of(cleaning['anomalies'], 'anomaly')} that verdicts found"
    if not cleaning["suspects"]:
        return (
            f"The pool was cleaned of {removed}. That is safe as long as those verdicts are right, but no theorem "
            "covers it in a stream, so the guarantee is at best empirical."
        )
    return (
        f"The pool was cleaned of {removed}, and of {count_of(cleaning['suspects'], 'unreviewed row')} that scored "
        "like them. Any nominal rows among those make false alarms more common, so the guarantee is at best empirical."
    )
