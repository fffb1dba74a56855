"""What a user says of a metric: which way it matters, its hard limits, and how readily it alarms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from math import inf, isfinite
from numbers import Real
from typing import Any, Literal, TypedDict

from cppcoad.errors import InputError, suggest
from cppcoad.names import fold
from cppcoad.rows.times import as_seconds

MetricRule = TypedDict(
    "MetricRule",
    {
        "direction": Literal["up", "down", "both"],
        "counter": bool,
        "min": float,
        "max": float,
        "for": int,
        "sensitivity": float,
    },
    total=False,
)
"""`for` is in seconds. The keys are stored."""
Rules = dict[str, MetricRule]
"""By a metric's name, or by a pattern with `*` and `?`."""
NO_RULE: MetricRule = {"direction": "both", "counter": False, "min": -inf, "max": inf, "for": 0, "sensitivity": 1.0}


def read_rules(given: Any) -> Rules:
    """
    >>> read_rules({"latency_*": {"direction": "up", "for": "10min"}})
    {'latency_*': {'direction': 'up', 'for': 600}}
    """
    if not isinstance(given, Mapping) or not all(isinstance(rule, Mapping) for rule in given.values()):
        raise InputError(f"metrics must give rules by name, like {{'cpu': {{'max': 95}}}}; got {given!r}.")
    return {str(name): _read_rule(str(name), rule) for name, rule in given.items()}


def rules_for(rules: Rules, names: Iterable[str]) -> Iterator[MetricRule]:
    """What is said of each name. All rules that match count, and of two the one that spells out more of it wins.

    >>> rules = read_rules({"disk_free": {"direction": "down"}, "*": {"direction": "up", "for": 60}})
    >>> list(rules_for(rules, ["Disk_Free", "cpu"]))
    [{'direction': 'down', 'for': 60}, {'direction': 'up', 'for': 60}]
    """
    exact: Rules = {}
    for name in sorted(rules):
        exact[fold(name)] = exact.get(fold(name), {}) | rules[name]
    patterns = sorted((each for each in rules if {"*", "?"} & set(each)), key=_exactness)
    for name in names:
        found: MetricRule = {}
        for pattern in patterns:
            found.update(rules[pattern] if _matches(pattern, name) else {})
        yield found | exact.get(fold(name), {})


def _exactness(pattern: str) -> tuple[int, str]:
    return len(pattern.replace("*", "")), pattern


def _matches(pattern: str, name: str) -> bool:
    """Brackets stand for themselves, since units are often written in them."""
    return fnmatchcase(fold(name), fold(pattern).replace("[", "[[]"))


def unmatched(rules: Rules, names: Sequence[str]) -> Iterator[str]:
    """A warning for each rule that applies to none of these metrics, as after a typo."""
    known = set(map(fold, names))
    for pattern in rules:
        if fold(pattern) not in known and not any(_matches(pattern, name) for name in names):
            yield f"The rule for '{pattern}' matches no metric, so it has no effect.{suggest(pattern, names)}"


def _read_rule(name: str, given: Mapping[str, Any]) -> MetricRule:
    rule: Any = {key: value for key, value in given.items() if value is not None}
    for key, value in rule.items():
        if key not in NO_RULE:
            raise InputError(f"The rule for '{name}' has the key {key!r}. Use {', '.join(NO_RULE)}.")
        if key == "for":
            rule[key] = as_seconds(value, f"'for' of '{name}'") if value else 0
        elif wanted := _lack(key, value):
            raise InputError(f"'{key}' of '{name}' must be {wanted}; got {value!r}.")
        elif key in ("min", "max", "sensitivity"):
            rule[key] = float(value)
    if rule.get("min", -inf) > rule.get("max", inf):
        raise InputError(f"'min' of '{name}' is above its 'max'. Swap them.")
    return rule


def _lack(key: str, value: Any) -> str | None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
    if key == "direction":
        return None if value in ("up", "down", "both") else "up, down or both"
    if key == "counter":
        return None if isinstance(value, bool) else "true or false"
    if key == "sensitivity":
        return None if is_number and value >= 0 else "a number, 0 or more"
    return None if is_number else "a number"
