"""Whether a column holds numbers with a unit, and which unit to read it in."""

from collections import Counter

from cppcoad.rows.trends import words_in
from data_checks.reading.census import MANY_VALUES, Census, Values
from data_checks.reading.findings import Feature, LeftOut
from data_checks.reading.values.cells import listing
from data_checks.reading.values.missing import NO_QUANTITY
from data_checks.reading.values.units import PLAIN, factor, is_known


def unit_of(name: str, census: Census) -> str | None:
    """For a column that the user calls a number."""
    values = Values.of(census, NO_QUANTITY)
    if census.is_duration or values.durations.any():
        return "s"
    units = _count_units(values)
    # One value with letters after it may be a slip.
    return _choose_unit(name, units) if units.total() - units[""] > 1 else None


def _count_units(values: Values) -> Counter[str]:
    """The rows of each unit, where plain numbers but zero have the empty one."""
    units, found = Counter[str](), values.units.to_pylist()
    plain = values.numeric & ~values.matching(r"^0([.,]0+)?$")
    for unit, weight, is_plain, is_duration in zip(found, values.weights, plain, values.durations, strict=True):
        if is_plain or (unit and not is_duration):
            units[unit or ""] += int(weight)
    return units


def _choose_unit(name: str, units: Counter[str]) -> str:
    """The commonest of those that the most rows convert to."""
    written = [unit for unit, _ in units.most_common(MANY_VALUES) if unit]
    best = max(written, key=lambda target: sum(units[unit] for unit in written if factor(unit, target)))
    # A later 950 is not 950K, nor are 2 cores 2m. But K may be kelvins, and m is mostly metres.
    words = set(words_in(name))
    is_multiple = words & {"cpu", "cores"} if best in ("m", "u", "n") else not words & {"temp", "temperature", "kelvin"}
    return PLAIN if factor(best, PLAIN) and is_multiple else best


def judge_units(name: str, values: Values) -> Feature | LeftOut | None:
    """Names such as 4G, 5xx and 1080p have the same form, so a unit must be known, or its numbers must vary."""
    units = _count_units(values)
    written = [unit for unit, _ in units.most_common() if unit]
    unit = _choose_unit(name, units)
    is_spaced = values.matching(r"\d \D").any()
    enough = MANY_VALUES if len(written) > 1 else 2 if is_spaced else 5
    varies = len(values.text) > enough or values.matching(r"\d[.,]\d").any()
    is_plain_to_see = [is_known(each) and (len(each) > 1 or each in "%s°" or varies or is_spaced) for each in written]
    is_name = written[0] in ("xx", "p", "th", "st")
    if is_name or not (all(is_plain_to_see) or (varies and units[written[0]] > 0.9 * units.total())):
        return None
    if sum(units[each] for each in written if not factor(each, unit)) > 0.1 * units.total():
        return LeftOut(f"numbers in units that do not convert: {listing(written, 4)}")
    doubt = None
    if "" in units and unit != PLAIN:
        doubt = f"has numbers with a unit and without one. Those without are taken to be in '{unit}'."
    elif len(unit) == 1 and unit.isupper() and not (is_spaced or values.matching(r"\d[.,]\d").any()):
        doubt = f"is read as numbers in the unit '{unit}'. If they are names, make it a category in `data.features`."
    return Feature("number", unit, doubt)
