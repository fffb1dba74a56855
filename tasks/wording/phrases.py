"""Sentences that the terminal, the alerts and the report share."""

from typing import TYPE_CHECKING, Any

from tasks.ledger.model_records import LiftRecord, PromotionEntry, PromotionOutcome
from tasks.ledger.stream_records import DriftMonitorName

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

_GUARANTEES = {
    "proved": "each calibration row serves one step only, so the bound on sFDR is a theorem",
    "empirical": "the bound on sFDR held in simulation, but no theorem covers these settings",
    "none": "no bound on sFDR stands behind it",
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
    if rule == "bh" and guarantee == "empirical":
        return "the share of false alarms kept to its target on benchmarks, but no theorem covers a whole stream"
    return _GUARANTEES[guarantee]


def describe_promotion(outcome: PromotionOutcome | PromotionEntry) -> str:
    return f"Model version {outcome['to']} {_ACTIONS[outcome['action']]} ({outcome['who']}: {outcome['why']})"


def describe_hold(hold: PromotionOutcome | PromotionEntry) -> str:
    return (
        f"The rollback to version {hold['to']} holds ({hold['who']}: {hold['why']}), so retraining promotes nothing. "
        "To lift it, promote a version with `cppcoad promote`, or run `cppcoad rollback --lift --reason TEXT`."
    )


def describe_lift(lift: LiftRecord) -> str:
    return f"The rollback to version {lift['champion']} no longer holds ({lift['who']}: {lift['why']})"


def describe_reason(reason: "Reason") -> str:
    """A value within the usual range would look like no reason, so the median stands beside it.

    >>> describe_reason({"feature": "load", "value": 9.5, "usual": [0.25, 2.0], "median": 1.0})
    'load is 9.5 (usually 0.25 to 2)'
    >>> describe_reason({"feature": "bytes", "value": 0.0, "usual": [0.0, 15123.0], "median": 245.0})
    'bytes is 0 (usually 0 to 15120, median 245)'
    """
    value, usual = reason["value"], reason["usual"]
    if isinstance(usual, list):
        within = "median" in reason and isinstance(value, float) and usual[0] <= value <= usual[1]
        usual = " to ".join(dict.fromkeys(map(_rounded, usual)))
        usual += f", median {_rounded(reason['median'])}" if within else ""
    return f"{reason['feature']} is {describe_value(value)} (usually {usual})"


def _rounded(number: float) -> str:
    return describe_value(float(f"{number:.4g}"))


def describe_value(value: Any) -> str:
    return "missing" if value is None else value if isinstance(value, str) else f"{value:.6g}"


def describe_bounds(low: float | None, high: float | None) -> str:
    """
    >>> describe_bounds(0.02, 0.02), describe_bounds(0.02, 0.4), describe_bounds(None, None)
    ('0.020', '0.020 to 0.400', 'unknown')
    """
    return "unknown" if low is None else " to ".join(dict.fromkeys(f"{bound:.3f}" for bound in (low, high)))


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"
