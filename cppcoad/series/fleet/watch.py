"""From the times of rows to entities' silences, returns and ends."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cppcoad.presets import SILENT_INTERVALS
from cppcoad.rows.times import SECOND, describe_length, wall_clock
from cppcoad.series.fleet.habits import DAY, MOST_PAUSES, longest_short_life, usual_end_of_pause, with_ends
from cppcoad.series.fleet.roster import AWAITED, ENDED, GONE, NEVER, NEW, PAUSED, SENDING, SILENT, Roster
from cppcoad.series.model import SeriesModel
from cppcoad.stream.changes import EntityChange

_FOUNDING_STEPS = 8
_SHORT_LIVED = "short-lived, as its peers are"


class Watch:
    def __init__(self, model: SeriesModel, roster: Roster) -> None:
        self._roster, self._terms, self._zone = roster, model.terms, model.spec.timezone
        self._tick, self._intervals = (
            max(1, round((model.step or 60) * SECOND)),
            model.terms.silent_after or SILENT_INTERVALS,
        )

    def hear(self, places: np.ndarray, times: np.ndarray, steps: np.ndarray) -> Iterator[tuple[int, EntityChange]]:
        """Each change that these rows bring, with the stream's time at which it is seen. Its `row` is not set."""
        from cppcoad.series.fleet.hearing import hear_rows

        roster, order, at = self._roster, np.argsort(times, kind="stable"), 0
        clock, members, times = roster.clock[0], roster.members, times[order]
        rows = places[order], times, np.array(wall_clock(times, self._zone)), steps[order]
        while (at := hear_rows(roster.clock, members, rows, at, self._tick, self._intervals)[0]) < len(times):
            is_due = clock["running"] > clock["next_due"] or clock["local"] >= clock["next_end"]
            changes = self._overdue() if is_due else self._returned(*(int(column[at]) for column in rows[:3]))
            yield from ((int(clock["time"]), change) for change in changes)
        # One that has sent only rows without a time or a value expires like any other.
        members["due"][(members["state"] == NEW) & (members["due"] == NEVER)] = self.expiry()
        clock["next_due"] = min(clock["next_due"], self.expiry())

    def expiry(self) -> int:
        return int(self._roster.clock["running"][0]) + self._terms.expire_after * SECOND

    def is_established(self) -> np.ndarray:
        """Those that were there from the start or have lived for a day, and have outlived the short-lived."""
        members = self._roster.members
        lives = members["heard"] - members["born"]
        is_known = (members["state"] != NEW) & (self._is_founder(members) | (lives >= DAY))
        return is_known & (lives > longest_short_life(self._roster.ends))

    def _is_founder(self, members: Any) -> Any:
        return members["born"] <= _FOUNDING_STEPS * self._tick

    def _patience(self, member: Any) -> int:
        return self._intervals * max(int(member["interval"]), self._tick)

    def _change(self, at: int, what: Any, time: int, note: str = "") -> EntityChange:
        roster = self._roster
        return EntityChange(
            0, what, roster.keys[at], roster.names[at], int(time), int(roster.members[at]["step"]), note
        )

    def _overdue(self) -> Iterator[EntityChange]:
        roster, stopped = self._roster, []
        members, (time, local, running, *_) = roster.members, roster.clock[0].tolist()
        is_due = (members["due"] < running) | ((members["state"] == PAUSED) & (members["paused_until"] <= local))
        for at in sorted(np.flatnonzero(is_due).tolist(), key=roster.keys.__getitem__):
            member, pauses = members[at], roster.pauses.get(roster.keys[at], ())
            span = int(member["first_clock"]), int(member["last_clock"])
            if member["state"] == PAUSED:
                member["state"], member["due"], member["missed"] = AWAITED, running + self._patience(member), time
            elif member["state"] == SENDING and (until := pauses and usual_end_of_pause(pauses, *span, local)):
                member["state"], member["due"], member["paused_until"] = PAUSED, NEVER, until
            elif member["state"] in (SENDING, AWAITED):
                stopped.append(at)
            else:
                member["state"], member["due"] = GONE, NEVER
                yield self._change(at, "retired", time, f"after {describe_length(self._terms.expire_after)} of silence")
        yield from self._stopped(stopped, time, running) if stopped else ()

    def _stopped(self, stopped: list[int], time: int, running: int) -> Iterator[EntityChange]:
        roster, members = self._roster, self._roster.members
        lives = {at: int(members[at]["heard"] - members[at]["born"]) for at in stopped}
        born_later = {roster.keys[at]: life for at, life in lives.items() if not self._is_founder(members[at])}
        roster.ends = with_ends(roster.ends, born_later, running)
        is_established, short_life = self.is_established(), longest_short_life(roster.ends)
        # Of a history's entities that have yet to send, nothing is expected unless most of the others have.
        trained = members[(members["is_trained"] > 0) & ((members["state"] < SILENT) | (members["step"] > 0))]
        is_same_fleet = 2 * np.count_nonzero(trained["step"]) > len(trained)
        for at, life in lives.items():
            member = members[at]
            member["state"] = ENDED
            member["due"] = member["heard"] + max(self._terms.expire_after * SECOND, 2 * self._patience(member))
            if life <= short_life:
                # Its past is kept for a while, in case it only pauses.
                member["due"] = min(member["due"], running + 3 * life)
                yield self._change(at, "retired", time, _SHORT_LIVED)
            elif is_established[at] and (member["step"] or is_same_fleet) and self._terms.silent_after:
                member["state"] = SILENT
                yield self._change(at, "silent", member["missed"])

    def _returned(self, at: int, time: int, local: int) -> Iterator[EntityChange]:
        roster, key = self._roster, self._roster.keys[at]
        member = roster.members[at]
        had_stopped = time - member["last"] > self._patience(member)
        if member["state"] == SILENT:
            yield self._change(at, "resumed", time, "" if had_stopped else "its rows came late")
        if had_stopped and member["last_clock"]:
            roster.pauses[key] = [*roster.pauses.get(key, ()), [int(member["last_clock"]), local]][-MOST_PAUSES:]
        roster.ends = [end for end in roster.ends if end[2] != key]
        member["state"] = SENDING if member["last_clock"] else NEW
