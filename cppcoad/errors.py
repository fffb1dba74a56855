"""The errors that cppcoad raises on purpose. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class CppcoadError(Exception):
    """The base class of every error that cppcoad raises on purpose."""


class InputError(CppcoadError, ValueError):
    """The rows or the settings cannot be used as they are. The message names the cause and the cure."""


class PoolExhaustedError(CppcoadError):
    """In `"fresh"` mode, too few unused calibration rows are left to decide a batch.

    Nothing was decided. Add rows with `Detector.add_nominal`, and send the same batch again.

    Attributes:
        needed: For each context that lacks rows, a number of further rows that is sure to be enough.
    """

    def __init__(self, needed: dict[str, int]) -> None:
        super().__init__(needed)
        self.needed = needed

    def __str__(self) -> str:
        wants = ", ".join(f"{count:,} for context '{name}'" for name, count in self.needed.items())
        return f"The calibration pool ran dry. This batch needs more verified-nominal rows: up to {wants}."


def suggest(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    nearest = get_close_matches(given, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def require_choice(name: str, given: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if given not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}; got {given!r}.{suggest(str(given), known)}")
