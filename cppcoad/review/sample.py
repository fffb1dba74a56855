"""A fair sample of recent cases for people to judge. A case is an alarm of a table, or an incident of series.

Each case has a random number for good, and a draw takes those with the lowest. So asking twice gives the same cases,
and new ones come first until they have had the same chance as the rest.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, TypedDict

import numpy as np

from cppcoad.rows.roles import uniform_numbers

MOST_CASES = 5000
"""A draw reaches no further back."""
RECENT_VERDICTS = 200
_KEPT_VERDICTS = 1000


class Case(NamedTuple):
    step: int
    """Its first, which never changes."""
    context: str
    is_held: bool
    label: int | None
    shown_step: int
    """The row to show a reviewer."""


class Draw(TypedDict):
    """Of the cases in a range of steps that were held back, or of those that were not. The names are stored."""

    first_step: int
    last_step: int
    held: bool
    among: int
    chance: float
    target: float
    """The share of these cases that may be false."""
    cases: list[tuple[int, str, int | None]]
    """In the order drawn: the step, the context, and any verdict that it had already."""


class Answer(NamedTuple):
    """A verdict on a case of the sample."""

    step: int
    context: str
    is_held: bool
    is_false: bool
    chance: float
    target: float


@dataclass
class Sample:
    draws: list[Draw] = field(default_factory=list)
    verdicts: dict[int, int | None] = field(default_factory=dict)
    """By a case's step, whether or not it was drawn."""
    earlier: int = 0
    """How many answers were in draws that are forgotten."""
    forgotten_step: int = 0
    """Those draws reached up to here."""

    def add(self, draws: Iterable[Draw]) -> None:
        for draw in draws:
            self.draws.append(draw)
            self.verdicts |= {step: label for step, _, label in draw["cases"]}

    def answers(self) -> list[Answer]:
        """In the order drawn."""
        found = self._answered()
        steps, held = np.array(list(found)), np.array([self.draws[number]["held"] for number, _ in found.values()])
        chances = np.zeros(len(found))
        for draw in self.draws:
            inside = (held == draw["held"]) & (steps >= draw["first_step"]) & (steps <= draw["last_step"])
            # Where few of the cases asked were answered, each answer stands for more.
            chances[inside] = np.maximum(
                chances[inside], draw["chance"] * len(self._counted(draw)) / len(draw["cases"])
            )
        return [
            Answer(step, context, self.draws[at]["held"], self.verdicts[step] == 0, chance, self.draws[at]["target"])
            for (step, (at, context)), chance in zip(found.items(), chances.tolist(), strict=True)
        ]

    def latest(self) -> list[Answer]:
        """Those on the newest cases, by step."""
        return sorted(self.answers())[-RECENT_VERDICTS:]

    def recent(self, cases: Sequence[Case], changes: Iterable[int]) -> list[Case]:
        """The cases since the last change of what people are told, as far back as the latest answers reach."""
        start = max([0, *changes, *sorted(self._answered())[:-RECENT_VERDICTS][-1:]])
        return [case for case in cases if case.step >= start]

    def choose(
        self, cases: Sequence[Case], changes: Iterable[int], count: int, seed: int, target: float
    ) -> tuple[list[Case], list[Draw]]:
        """Up to `count` cases that lack a verdict, and the draws to `add` unless they hold nothing new.

        `cases` are oldest first. Half of the places go to those that were held back. If the recent cases are too few,
        older ones are drawn with them.
        """
        open_places = [place for place, case in enumerate(cases) if case.label is None]
        frame = self.recent(cases, changes)
        if sum(case.label is None for case in frame) < count:
            frame = list(cases[open_places[-count] if len(open_places) > count else 0 :])
        free = [sum(case.label is None and case.is_held == held for case in frame) for held in (False, True)]
        for_held = min(free[1], max(count // 2, count - free[0]))
        asked, draws = list[tuple[float, Case]](), list[Draw]()
        for held, wanted in ((False, count - for_held), (True, for_held)):
            own = [case for case in frame if case.is_held == held]
            if own and (wanted or not free[held]):
                chosen, draw = self._draw(own, wanted, seed, target)
                asked += [((place + 0.5) / len(chosen), case) for place, case in enumerate(chosen)]
                draws += [draw] if draw else []
        return [case for _, case in sorted(asked)], draws

    def census(self, cases: Sequence[Case], changes: Iterable[int], seed: int, target: float) -> list[Draw]:
        """If every recent case has a verdict, nobody has chosen among them, and they count without being asked."""
        frame = self.recent(cases, changes)
        return [] if any(case.label is None for case in frame) else self.choose(frame, (), 0, seed, target)[1]

    def forget(self) -> int:
        """Drop the oldest draws that the newest answers do not need. Returns how many."""
        places = [place for place, _ in self._answered().values()]
        count = places[-_KEPT_VERDICTS] if len(places) > _KEPT_VERDICTS else 0
        self.earlier += sum(place < count for place in places)
        self.forgotten_step = max([self.forgotten_step, *(draw["last_step"] for draw in self.draws[:count])])
        del self.draws[:count]
        return count

    def _draw(self, cases: list[Case], wanted: int, seed: int, target: float) -> tuple[list[Case], Draw | None]:
        """Cases with a verdict are drawn like any other. To pass them over would be to let people choose."""
        numbers = uniform_numbers(np.array([case.step for case in cases]), f"sample {seed}")
        ranked = [cases[place] for place in numbers.argsort()]
        open_places = [place for place, case in enumerate(ranked) if case.label is None]
        end = open_places[wanted - 1] + 1 if 0 < wanted < len(open_places) else len(ranked)
        counted = self._answered()
        new = [
            case
            for case in ranked[:end]
            if case.label is None or (case.step not in counted and case.step > self.forgotten_step)
        ]
        draw: Draw = {
            "first_step": cases[0].step,
            "last_step": cases[-1].step,
            "held": cases[0].is_held,
            "among": len(cases),
            "chance": float(np.append(np.sort(numbers), 1.0)[end]),
            "target": target,
            "cases": [(case.step, case.context, case.label) for case in new],
        }
        waiting = {(step, label) for each in self.draws[-2:] for step, _, label in each["cases"]}
        is_news = any((case.step, case.label) not in waiting for case in new)
        return [case for case in new if case.label is None], draw if is_news else None

    def _answered(self) -> dict[int, tuple[int, str]]:
        """By step: the first draw in which it counts, and its context."""
        found: dict[int, tuple[int, str]] = {}
        for number, draw in enumerate(self.draws):
            for step, context in self._counted(draw):
                found.setdefault(step, (number, context))
        return found

    def _counted(self, draw: Draw) -> list[tuple[int, str]]:
        """A draw counts as far as someone has worked through it, answering at least half of what it asked.

        Otherwise the verdicts that people volunteer would be all that an abandoned draw shows.
        """
        cases = draw["cases"]
        moves = [0 if had is not None else -1 if self.verdicts.get(step) is None else 1 for step, _, had in cases]
        ends = [place + 1 for place, lead in enumerate(accumulate(moves)) if lead >= 0 and moves[place] > 0]
        end = max(ends, default=0) if -1 in moves else len(cases)
        return [(step, context) for step, context, _ in cases[:end] if self.verdicts.get(step) is not None]
