"""A stream's entities with their pasts. The library, detection and replay all decide series through it."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from cppcoad.names import fold
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.times import NO_TIME
from cppcoad.series.engine import Judgement, judge
from cppcoad.series.fleet.roster import ENDED, GONE, NEVER, SILENT, Roster
from cppcoad.series.fleet.watch import Watch
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.stream.changes import EntityChange

_MOST_WAITING_ROWS = 4_000_000


class Fleet:
    """Without a roster, as under algorithm 1, it only judges."""

    def __init__(
        self, model: SeriesModel, pasts: Pasts, roster: Roster | None, free: Callable[[list[str]], None] | None = None
    ) -> None:
        """`free` removes these entities' pasts from where `pasts` fetches them."""
        self.model, self.pasts, self.roster, self._free = model, pasts, roster, free
        self._waiting: list[tuple[list[str], np.ndarray, np.ndarray, np.ndarray]] = []
        self._in_batch: set[str] = set()
        self.most_entities = pasts.most_entities
        if roster is not None:
            pasts.afresh, pasts.limits_entities = roster.afresh, False

    def judge(self, rows: SeriesRows, first_step: int, ends_batch: bool = True, with_bands: bool = False) -> Judgement:
        """Silence is looked for once a batch is whole, since a file may hold one entity after another."""
        if (roster := self.roster) is None:
            return judge(self.model, self.pasts, rows, with_bands)
        entities = rows.entities
        evicted, new = self._make_room(roster, entities)
        is_kept = np.array([key in roster.places or key in new for key in entities.keys], dtype=bool)[entities.codes]
        note, time = "to make room for new entities", int(roster.clock["time"][0])
        changes = [EntityChange(0, "retired", key, key, time, 0, note) for key in evicted]
        self._forget(evicted)
        if is_kept.all():
            judged = judge(self.model, self.pasts, rows, with_bands)
        else:
            judged = judge(self.model, self.pasts, rows.take(np.flatnonzero(is_kept)), with_bands).spread(is_kept)
        assert judged.changes is not None and judged.misdated is not None
        roster.add(new)
        roster.afresh.difference_update(new)
        self._in_batch.update(entities.keys)
        is_heard = is_kept & (rows.times != NO_TIME) & ~judged.misdated & ~np.isnan(rows.numbers).all(axis=1)
        at = np.flatnonzero(is_heard)
        self._waiting.append((entities.keys, entities.codes[at], rows.times[at], at + first_step))
        if ends_batch or sum(len(each[1]) for each in self._waiting) >= _MOST_WAITING_ROWS:
            changes += self._watch(roster, np.where(is_heard, rows.times, NEVER))
        if ends_batch:
            gone = (roster.keys[at] for at in np.flatnonzero(roster.members["state"] == GONE).tolist())
            self._forget([key for key in gone if key not in self._in_batch])
            self._in_batch.clear()
        return replace(judged, changes=judged.changes._replace(entities=changes))

    def accept(self, key: str, series: Collection[tuple[str, str]]) -> None:
        """The present level of these series, by their names and contexts, becomes the usual one at their next rows."""
        self.pasts.fetch([key])
        wanted = {(fold(name), context) for name, context in series}
        for (metric, context), track in self.pasts.tracks_of(key).items() if self.roster is not None else ():
            is_wanted = [(fold(name), context) in wanted for name in self.model.series_names([metric])]
            self.pasts.of_series["series"]["episode"]["is_accepted"][track] |= is_wanted

    def accept_silence(self, key: str) -> None:
        if self.roster is not None and key in self.roster.places:
            self.roster.members["state"][self.roster.places[key]] = ENDED

    def retire(self, key: str) -> None:
        self._forget([key])
        if self.roster is not None:
            self.roster.afresh.add(key)

    def rename(self, old: str, new: str, name: str, moves_past: bool) -> None:
        """Without `moves_past`, the new name keeps the one that it has."""
        self.pasts.fetch([old])
        if moves_past and (contents := dict(self.pasts.dumps(self.pasts.entities.keys() & {old}))):
            self._drop_pasts([new])
            self.pasts.load(new, contents[old])
            self.pasts.afresh.discard(new)
        if self.roster is not None and old in self.roster.places:
            self.roster.rename(old, new, name)
        self.retire(old)

    def _make_room(self, roster: Roster, entities: Contexts) -> tuple[list[str], dict[str, str]]:
        """The entities that must go, and the new ones that then fit. No known entity that sends is ever turned away."""
        new = [each for each in zip(entities.keys, entities.names, strict=True) if each[0] not in roster.places]
        if not new or (room := self.most_entities - len(roster)) >= len(new):
            return [], dict(new)
        members, needed = roster.members, {*self._in_batch, *entities.keys}
        spare = np.flatnonzero((members["state"] > SILENT) | ~Watch(self.model, roster).is_established()).tolist()
        longest_unheard = sorted((int(members[at]["heard"]), roster.keys[at]) for at in spare)
        evicted = [key for _, key in longest_unheard if key not in needed][: len(new) - room]
        return evicted, dict(new[: max(room + len(evicted), 0)])

    def _watch(self, roster: Roster, times: np.ndarray) -> list[EntityChange]:
        """A change comes before the first of these rows from which on all are at least as late as it."""
        columns = [
            (np.array([roster.places.get(key, 0) for key in keys], dtype=np.int64)[codes], *rest)
            for keys, codes, *rest in self._waiting
        ]
        self._waiting, earliest = [], np.minimum.accumulate(times[::-1])[::-1]
        places, heard_at, steps = map(np.concatenate, zip(*columns, strict=True))
        # Under an earlier model's roster, one that is new to this one may have been silent.
        is_first = (roster.members["step"] == 0)[places] & (roster.members["state"] != SILENT)[places]
        firsts = pd.Series(heard_at[is_first]).groupby(places[is_first]).min()
        changes = [
            EntityChange(0, "resumed", roster.keys[at], roster.names[at], time, 0)
            for at, time in zip(firsts.index.tolist(), firsts.tolist(), strict=True)
        ]
        found, row = Watch(self.model, roster).hear(places, heard_at, steps), 0
        for time, change in found:
            changes.append(change._replace(row=(row := max(row, int(earliest.searchsorted(time))))))
        return changes

    def _forget(self, keys: list[str]) -> None:
        if keys and self.roster is not None:
            self.roster.remove(keys)
        self._drop_pasts(keys)

    def _drop_pasts(self, keys: list[str]) -> None:
        self.pasts.forget(keys)
        if self._free and keys:
            self._free(keys)


def learn_roster(model: SeriesModel, history: SeriesRows) -> Roster | None:
    """An entity that had stopped by the history's end is no incident, and has the usual time to come again."""
    if not model.algorithm.follows_faults:
        return None
    roster, entities = Roster(), history.entities
    roster.add(dict(zip(entities.keys, entities.names, strict=True)))
    watch, at = (
        Watch(model, roster),
        np.flatnonzero((history.times != NO_TIME) & ~np.isnan(history.numbers).all(axis=1)),
    )
    for _ in watch.hear(entities.codes[at].astype(np.int64), history.times[at], np.zeros(len(at), dtype=np.int64)):
        pass
    members = roster.members
    members["is_trained"], has_stopped = 1, members["state"] >= SILENT
    members["state"][has_stopped], members["due"][has_stopped] = ENDED, watch.expiry()
    return roster
