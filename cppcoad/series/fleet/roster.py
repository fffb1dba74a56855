"""What is known of when each entity sends.

Silence is measured in *running time*: the stream's own time, in which a stretch without any row counts as one step. So
when all entities stop, none of them is silent.
"""

import json
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cppcoad.errors import InputError
from cppcoad.rows.times import NO_TIME

FORMAT = 1
NEVER = 2**62
NEW, SENDING, PAUSED, AWAITED, SILENT, ENDED, GONE = range(7)
"""After a usual pause an entity is AWAITED. SILENT is an incident, and ENDED is none. GONE ones are yet to be freed."""
_RUNNING_TIMES = "born heard interval lag lag_until due"
_ROWS_TIMES = "last gap missed"
_LOCAL_TIMES = "first_clock last_clock paused_until"
MEMBER, CLOCK = (
    np.dtype([(name, "<i8") for name in names.split()])
    for names in (
        f"state is_trained step {_RUNNING_TIMES} {_ROWS_TIMES} {_LOCAL_TIMES}",
        "time local running next_due next_end before_leap leapt",
    )
)


@dataclass
class Roster:
    members: np.ndarray = field(default_factory=lambda: np.zeros(0, MEMBER))
    keys: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    """These three have an entry for each entity."""
    clock: np.ndarray = field(default_factory=lambda: np.array([(NO_TIME, 0, 0, 0, 0, NO_TIME, 0)], CLOCK))
    pauses: dict[str, list[list[int]]] = field(default_factory=dict)
    """An entity's latest, each from one time on local clocks to another."""
    ends: list[tuple[int, int, str]] = field(default_factory=list)
    """The longest lives that have ended lately: the length, when it ended, and the key."""
    afresh: set[str] = field(default_factory=set)
    """Entities that are gone, and must not get a past from the history if they come again."""

    def __post_init__(self) -> None:
        self.places = {key: at for at, key in enumerate(self.keys)}

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def idle(self) -> int:
        """How many entities have ended. They give way to new ones."""
        return int(np.count_nonzero(self.members["state"] > SILENT))

    def add(self, names: dict[str, str]) -> None:
        """New entities, by their keys."""
        if names:
            self.places |= {key: at for at, key in enumerate(names, len(self))}
            self.keys, self.names = [*self.keys, *names], [*self.names, *names.values()]
            added = np.zeros(len(names), MEMBER)
            added["due"], added["last"] = NEVER, NO_TIME
            self.members = np.concatenate([self.members, added])

    def remove(self, keys: list[str]) -> None:
        kept = np.ones(len(self), dtype=bool)
        kept[[self.places[key] for key in keys if key in self.places]] = False
        self.afresh |= {self.keys[at] for at in np.flatnonzero(~kept & (self.members["is_trained"] > 0)).tolist()}
        left = np.flatnonzero(kept).tolist()
        self.members, self.keys, self.names = (
            self.members[kept],
            *([own[at] for at in left] for own in (self.keys, self.names)),
        )
        self.pauses = {key: own for key, own in self.pauses.items() if kept[self.places[key]]}
        self.__post_init__()

    def rename(self, old: str, new: str, name: str) -> None:
        """The new name goes on from the old one's habits. If it has sent nothing yet, it is expected from now on."""
        member, running, pauses = self.members[self.places[old]].copy(), self.clock["running"][0], self.pauses.get(old)
        self.remove([old])
        if new in self.places:
            for name in ("born", "first_clock"):
                self.members[name][self.places[new]] = min(self.members[name][self.places[new]], member[name])
        else:
            self.add({new: name})
            member["due"] = running + max(member["due"] - member["heard"], 0) if member["state"] == SENDING else running
            member["state"], member["heard"], member["is_trained"] = SENDING, running, 0
            self.members[-1], self.clock["next_due"] = member, 0
        if pauses:
            self.pauses[new] = sorted([*pauses, *self.pauses.get(new, ())])

    def dump(self) -> bytes:
        lists = {"keys": self.keys, "names": self.names, "pauses": self.pauses, "ends": self.ends}
        head = json.dumps({"format": FORMAT, **lists, "afresh": sorted(self.afresh)})
        return b"".join([head.encode(), b"\n", self.clock.tobytes(), self.members.tobytes()])

    @classmethod
    def load(cls, content: bytes) -> Self:
        text, _, arrays = content.partition(b"\n")
        if (head := json.loads(text))["format"] > FORMAT:
            raise InputError("The roster of these entities comes from a newer cppcoad. Upgrade cppcoad.")
        clock, members = np.frombuffer(arrays, CLOCK, 1), np.frombuffer(arrays, MEMBER, offset=CLOCK.itemsize)
        ends = list(map(tuple, head["ends"]))
        return cls(members.copy(), head["keys"], head["names"], clock.copy(), head["pauses"], ends, set(head["afresh"]))
