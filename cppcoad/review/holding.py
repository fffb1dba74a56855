"""The stage after incidents: which alarms of some decided rows are held back. Nothing here changes an alarm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cppcoad.review.cuts import PAST_LIMIT
from cppcoad.review.traits import series_traits, table_traits
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.features import Features
from cppcoad.stream.engine import Decisions
from cppcoad.stream.incidents import Explain, IncidentTracker

if TYPE_CHECKING:
    from cppcoad.review.triage import Triage


class Triaged(NamedTuple):
    """One entry a row."""

    scores: np.ndarray
    """NaN but for alarms."""
    is_held: np.ndarray


@dataclass(frozen=True)
class Grouping:
    """The incidents of some rows, just after the tracker has taken them."""

    tracker: IncidentTracker
    numbers: np.ndarray
    entities: Contexts
    times: np.ndarray

    @cached_property
    def places(self) -> np.ndarray:
        """Each alarm's place in its incident, from 1."""
        numbers, places = self.numbers[self.numbers > 0], np.zeros(len(self.numbers), dtype=np.int64)
        later = pd.Series(numbers).groupby(numbers).cumcount(ascending=False).to_numpy()
        places[self.numbers > 0] = [self.tracker.changed[number][1].alarms for number in numbers.tolist()] - later
        return places


Traits = Callable[[np.ndarray, Grouping | None], pd.DataFrame]
"""Those of the alarms at these positions."""


def traits_of_table(rows: pd.DataFrame, features: Features, decided: Decisions, contexts: Contexts) -> Traits:
    return lambda at, _: table_traits(rows.iloc[at], features.kinds, decided.score[at], contexts.take(at).row_names())


def traits_of_series(explain: Explain, decided: Decisions, contexts: Contexts) -> Traits:
    def traits(at: np.ndarray, grouping: Grouping | None) -> pd.DataFrame:
        assert grouping is not None
        names = grouping.entities.take(at).row_names(), contexts.take(at).row_names()
        return series_traits(explain(at), decided.score[at], grouping.times[at], *names, grouping.places[at])

    return traits


def hold_back(
    triage: "Triage", decided: Decisions, traits: Traits, grouping: Grouping | None, by_incident: bool
) -> Triaged:
    """Each incident counts its alarms that are held back. `by_incident`: once one is told, so are all that follow."""
    scores, alarms = np.full(len(decided.alarm), np.nan), np.flatnonzero(decided.alarm)
    if len(alarms):
        scores[alarms] = triage.scores(traits(alarms, grouping))
    if decided.past_limit is not None:
        scores[decided.alarm & decided.past_limit] = PAST_LIMIT
    is_held = scores < triage.cut
    if grouping:
        for row in np.flatnonzero(is_held).tolist():
            incident = grouping.tracker.changed[grouping.numbers[row]][1]
            is_held[row] = not by_incident or incident.held == grouping.places[row] - 1
            incident.held += int(is_held[row])
    return Triaged(scores, is_held)
