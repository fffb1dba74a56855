"""Units of measure: which are known, and which convert into which."""

import re
from fractions import Fraction

PLAIN = "1"
"""The unit of counts that are written short, such as 950, 1.2K and 3M."""
_WORD = r"[%‰°℃℉/A-Za-zµμΩ][%°/·²³A-Za-zµμΩ0-9]*"
UNIT = f"{_WORD}(?: {_WORD})?"
"""What a unit may look like."""

_MULTIPLES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_MULTIPLES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_FRACTIONS = {"n": 10**9, "u": 10**6, "µ": 10**6, "μ": 10**6, "m": 10**3, "c": 100}
_PREFIXES = {prefix: Fraction(size) for prefix, size in _MULTIPLES.items()} | {"h": Fraction(100)}
_PREFIXES |= {prefix: Fraction(1, size) for prefix, size in _FRACTIONS.items()}
_METRIC = ["s", "Hz", "W", "Wh", "VA", "var", "V", "A", "Ω", "Pa", "bar", "m", "g", "L", "l", "J", "N", "pps"]
# No bit has a thousandth, so `mb` is a megabyte or a megabit, never less.
_OF_DATA = {"B": "B", "b": "b", "bit": "b", "bps": "b/s", "Bps": "B/s"}
_OF_DATA |= {"byte": "B", "bytes": "B", "Bytes": "B", "bits": "b"}
_SECONDS = {"s sec secs second seconds": 1, "min mins minute minutes": 60, "h hr hrs hour hours": 3600}
_SECONDS |= {"d day days": 86_400, "week weeks": 604_800}
_AS_THEY_ARE = "% ‰ ° °C °F ℃ ℉ degC degF deg dB dBm rpm ppm ppb psi lux lx mph ft iops fps RPM %RH pH"
_SPELT_OUT = re.compile(r"[CF]|[Dd]eg(rees?)?[ _]?\w*|percent|[Vv]olts?|[a-zµ]\w{0,3}/[a-z]{1,3}[23²³]?")

_KNOWN: dict[str, tuple[str, Fraction]] = {
    **{prefix + base: (base, size) for prefix, size in _PREFIXES.items() for base in _METRIC},
    **{
        spelt + unit: (base, Fraction(size))
        for prefix, size in _MULTIPLES.items()
        for spelt in (prefix, prefix.lower())
        for unit, base in _OF_DATA.items()
    },
    **{unit: ("s", Fraction(size)) for units, size in _SECONDS.items() for unit in units.split()},
    **{unit: (unit, Fraction(1)) for unit in _AS_THEY_ARE.split()},
    **{prefix or PLAIN: (PLAIN, Fraction(size)) for prefix, size in _MULTIPLES.items()},
    "Mil": (PLAIN, Fraction(10**6)),
    "Bil": (PLAIN, Fraction(10**9)),
    **dict.fromkeys(["msec", "millis"], ("s", Fraction(1, 1000))),
}


def factor(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`, or None if they measure different things."""
    (quantity, size), (wanted, target_size) = _measure(unit), _measure(target)
    if unit == "m" and wanted == "s":
        quantity, size = _measure("min")
    if unit in _FRACTIONS and target == PLAIN:  # As in 250m of a processor.
        return 1 / _FRACTIONS[unit]
    return float(size / target_size) if quantity == wanted else None


def is_known(unit: str) -> bool:
    """Any rate is known, such as `req/s`."""
    _, per, below = unit.partition("/")
    return unit in _KNOWN or (bool(per) and _measure(below)[0] == "s")


def looks_like_unit(cell: str) -> bool:
    """For a row of units, where brackets around a few letters are a sign too."""
    text = cell.strip()
    if bracketed := re.fullmatch(r"[\[(](.*)[\])]", text):
        text = bracketed[1]
    is_short = bool(bracketed) and len(text) < 4 and text.lower() not in ("n/a", "na", "nan", "err")
    return is_short or is_known(text) or bool(_SPELT_OUT.fullmatch(text))


def _measure(unit: str) -> tuple[str, Fraction]:
    """What a unit measures, and its size. One that is not known measures a thing of its own."""
    multiple, space, rest = unit.partition(" ")
    if space and _measure(multiple)[0] == PLAIN:  # As in 1.8K req/s.
        return _measure(rest)[0], _measure(rest)[1] * _measure(multiple)[1]
    above, per, below = unit.partition("/")
    quantity, size = _KNOWN.get(above, (above, Fraction(1)))
    if not per:
        return quantity, size
    time, length = _KNOWN.get(below, (below, Fraction(1)))
    return f"{quantity}/{time}", size / length
