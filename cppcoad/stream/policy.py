"""The family of methods, and the settings that turn scores into decisions."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from numbers import Integral, Real
from typing import Literal

from cppcoad.errors import InputError, require_choice
from cppcoad.thresholds import RULES, ZETAS, FixedThreshold, ThresholdRule, bh, make_rule


@dataclass(frozen=True)
class Method:
    per_context: bool
    evidence: Literal["real", "proxy", "active", "screen", "training"]
    """What Z is made of."""
    online_rule: bool = True

    @property
    def uses_pool(self) -> bool:
        return self.evidence in {"real", "active", "screen"}

    @property
    def controls_fdr(self) -> bool:
        return self.online_rule and self.uses_pool


METHODS = {
    "coad": Method(False, "real"),
    "c-coad": Method(True, "real"),
    "po-coad": Method(False, "proxy"),
    "c-po-coad": Method(True, "proxy"),
    "pp-coad": Method(False, "active"),
    "c-pp-coad": Method(True, "active"),
    "stat-ad": Method(True, "training", online_rule=False),
    "fc-coad": Method(False, "real", online_rule=False),
    "c-pp-screen": Method(True, "screen"),
}
_REUSE_WINDOW = 2000
_BH_SIZES = {"reuse": 100_000, "fresh": 999}


@dataclass(frozen=True)
class Policy:
    """The fields' names are stored, in ledgers and in saved detectors."""

    method: str = "c-pp-coad"
    alpha: float = 0.1
    delta: float = 0.95
    eta: float = 1.0
    zeta: str = "geometric"
    ties: str = "random"
    rule: str | ThresholdRule = "lord"
    mode: str = "reuse"
    size: int | None = None
    """The window in `reuse` mode; the rows of one query in `fresh` mode."""
    early_stopping: bool | None = None
    """None: wherever it changes no decision."""
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("zeta", self.zeta, ZETAS)
        require_choice("ties", self.ties, ["random", "conservative"])
        require_choice("The calibration mode", self.mode, ["reuse", "fresh"])
        if isinstance(self.rule, str):
            require_choice("rule", self.rule, RULES)
        elif not (hasattr(self.rule, "run") and hasattr(self.rule, "needs_full_z")):
            raise InputError(f"rule must be one of {', '.join(RULES)}, or a ThresholdRule; got {self.rule!r}.")
        self._settle_types()
        for name, value in {"alpha": self.alpha, "delta": self.delta}.items():
            if not 0 < value < 1:
                raise InputError(f"{name} must lie strictly between 0 and 1; got {value}.")
        if not 0 < self.eta < float("inf"):
            raise InputError(f"eta must be above 0; got {self.eta}.")
        if self.size is not None and self.size < 1:
            raise InputError(f"The calibration size must be at least 1; got {self.size}.")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"The seed must be a whole number from 0 to 2^63 - 1; got {self.seed}.")
        self._refuse_bad_combinations()

    def _settle_types(self) -> None:
        """Plain Python values, since numpy's do not go into JSON."""
        wholes = ["seed"] if self.size is None else ["seed", "size"]
        for name in ["alpha", "delta", "eta", *wholes]:
            value, whole = getattr(self, name), name in wholes
            if not isinstance(value, Integral if whole else Real):
                what = {"seed": "The seed (random_state)", "size": "The calibration size"}.get(name, name)
                raise InputError(f"{what} must be a {'whole ' if whole else ''}number; got {value!r}.")
            object.__setattr__(self, name, (int if whole else float)(getattr(self, name)))
        if self.early_stopping not in (None, True, False):
            raise InputError(f"early_stopping must be True, False or None; got {self.early_stopping!r}.")
        if self.early_stopping is not None:
            object.__setattr__(self, "early_stopping", bool(self.early_stopping))

    def _refuse_bad_combinations(self) -> None:
        if not self.method_spec.online_rule and self.rule != "lord":
            raise InputError(f"{self.method} has a fixed threshold, so it takes no rule. Leave the rule out.")
        if self.threshold_rule.needs_full_z and (self.method_spec.evidence == "screen" or self.early_stopping):
            shortcut = "early stopping" if self.early_stopping else "the screen"
            raise InputError(
                f"The rule '{self.rule}' needs every p-value in full, and {shortcut} records only a bound. "
                f"Use the rule 'lord', or do without {shortcut}."
            )

    @property
    def method_spec(self) -> Method:
        return METHODS[self.method]

    @property
    def is_bh(self) -> bool:
        return self.rule == "bh"

    @cached_property
    def threshold_rule(self) -> ThresholdRule:
        if not self.method_spec.online_rule:
            return FixedThreshold(self.alpha)
        if isinstance(self.rule, str):
            return make_rule(self.rule, self.alpha, self.delta, self.eta, self.zeta)
        return self.rule

    @property
    def stops_early(self) -> bool:
        possible = self.mode == "fresh" and not self.threshold_rule.needs_full_z
        return possible and self.early_stopping is not False

    @property
    def guarantee(self) -> str:
        """What stands behind a decision whose context has calibration rows."""
        if not self.method_spec.controls_fdr or not isinstance(self.rule, str):
            return "none"
        # ADDIS needs uniformly conservative nulls, which nobody has shown for these p-values.
        # BH has a proof for one window, and none for a stream.
        return "proved" if self.mode == "fresh" and self.rule not in {"addis", "bh"} else "empirical"

    @property
    def target(self) -> str:
        """The name of what `alpha` bounds."""
        return "false share" if self.is_bh else "sFDR"

    @property
    def quiet_threshold(self) -> float:
        """Where the threshold settles without alarms: about the share of nominal rows that then alarm."""
        if not self.method_spec.online_rule:
            return self.alpha
        if self.is_bh:
            return self.alpha / bh.WINDOW
        # Multiplied in the rules' own order, so that it is their threshold to the last bit.
        if width := {"saffron": 0.5, "addis": 0.25}.get(str(self.rule)):
            return self.alpha * width * (self.eta * (1 - self.delta))
        return self.alpha * self.eta * (1 - self.delta)

    def rows_for_sure_alarm(self, trust: float) -> int:
        """The least n at which an extreme row surely alarms in a quiet stream: n + 1 ≥ 1/(α_t·(1 − γ)).

        >>> Policy().rows_for_sure_alarm(0.5)
        399
        """
        if self.is_bh:
            return 1  # A far row's threshold rises to meet the pool's size.
        kept = 1 - trust if self.method_spec.evidence == "active" else 1.0
        rows = max(1, ceil(round(1 / (self.quiet_threshold * kept), 6)) - 1)
        # In floats 1 − 0.9 is just under 0.1, and a Z that should equal the threshold then exceeds it.
        return rows if 1 / (rows + 1) / kept <= self.quiet_threshold else rows + 1

    @property
    def calibration_size(self) -> int:
        if self.size is not None:
            return self.size
        if self.is_bh:
            return _BH_SIZES[self.mode]
        enough = self.rows_for_sure_alarm(trust=0.5)
        return enough if self.mode == "fresh" else max(enough, _REUSE_WINDOW)

    @property
    def rows_from_source(self) -> int:
        """How far a source fills a window. Its rows cost, so `bh` takes no more of them unless told to."""
        return _REUSE_WINDOW if self.is_bh and self.size is None else self.calibration_size

    @property
    def quiet_reach(self) -> float:
        """The bound up to which the screen asks for real data while nothing alarms."""
        return bh.reach(self.quiet_threshold) if self.is_bh else self.quiet_threshold
