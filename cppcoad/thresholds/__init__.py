"""Threshold rules: how small a step's p-value must be to alarm, given the steps before it."""

import math
from collections.abc import Callable

from cppcoad.errors import InputError, require_choice
from cppcoad.thresholds.adaptive import AdaptiveRule
from cppcoad.thresholds.bh import WindowedBH
from cppcoad.thresholds.fixed import FixedThreshold
from cppcoad.thresholds.lord import GeometricLord, LongTailLord
from cppcoad.thresholds.protocol import Refine, ThresholdRule, ThresholdState

__all__ = ["RULES", "ZETAS", "FixedThreshold", "Refine", "ThresholdRule", "ThresholdState", "make_rule"]

_LORDS: dict[str, Callable[[float, float, float], ThresholdRule]] = {
    "geometric": GeometricLord,
    "lord": LongTailLord,
}
_SPENDING_BANDS = {"saffron": (0.5, 1.0), "addis": (0.25, 0.5)}

RULES: tuple[str, ...] = ("lord", *_SPENDING_BANDS, "bh")
ZETAS: tuple[str, ...] = tuple(_LORDS)


def make_rule(rule: str, alpha: float, delta: float, eta: float, zeta: str) -> ThresholdRule:
    """A rule that holds a false discovery rate at `alpha`: `bh` the plain one, the others the smoothed one.

    `delta` is the share of its weight that the past keeps at each step, `eta` smooths the rate's
    denominator, and `zeta` names LORD's spending sequence (SAFFRON and ADDIS have their own).

    >>> import numpy as np
    >>> rule = make_rule("lord", alpha=0.1, delta=0.99, eta=1.0, zeta="lord")
    >>> z = np.array([1e-4, 0.5, 0.004])
    >>> thresholds, state = rule.run(z, earns=np.ones(3, dtype=bool), state={})
    >>> thresholds.round(6).tolist(), (z <= thresholds).tolist()
    ([0.005352, 0.006462, 0.002141], [True, False, False])
    >>> rule.run(np.array([0.9]), np.array([True]), state)[0].round(6).tolist()
    [0.001962]
    """
    require_choice("rule", rule, RULES)
    require_choice("zeta", zeta, ZETAS)
    for name, value in (("alpha", alpha), ("delta", delta)):
        if not 0 < value < 1:
            raise InputError(f"{name} must be above 0 and below 1; got {value!r}.")
    if not 0 < eta < math.inf:
        raise InputError(f"eta must be a finite number above 0; got {eta!r}.")
    if rule == "bh":
        return WindowedBH(float(alpha))
    if rule == "lord":
        return _LORDS[zeta](float(alpha), float(delta), float(eta))
    return AdaptiveRule(float(alpha), float(delta), float(eta), *_SPENDING_BANDS[rule])
