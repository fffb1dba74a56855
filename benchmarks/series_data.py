"""`python -m benchmarks.series_data FOLDER`: both algorithms and two peers on six families of labelled series.

Algorithm 2 is scored leave one family out. Each family gets the constants that do best on the other five, among the
shipped ones and those that differ from them in one constant. Each peer gets the one threshold that does best on all.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.series_families import FAMILIES, Count, Recording, count, nab_score, recordings
from benchmarks.series_peers import alerts_above, band_scores, river_scores
from cppcoad import Detector
from cppcoad.series.bundle import ALGORITHMS

Families = Mapping[str, list[Recording]]
_OTHER_VALUES = {
    "threshold": (2.3, 2.5),
    "clearly": (1.15, 1.5),
    "together": (1.25, 1.75),
    "block": (6, 12),
    "memory": (384, 768),
    "fast": (0.3, 0.5),
    "slow": (1 / 24, 1 / 12),
    "pattern_rate": (0.15, 0.35),
    "far": (2.5, 4.0),
    "patience": (32, 128),
    "sightings": (4,),
}
_PEERS_ALARM_SHARES = np.geomspace(1e-5, 0.05, 60)


class Result(NamedTuple):
    counts: dict[str, Count]
    nab: float

    def mean(self, figure: str = "f1", without: str = "") -> float:
        return float(np.mean([getattr(each, figure) for family, each in self.counts.items() if family != without]))


def read_families(folder: Path) -> Families:
    return {family: list(recordings(folder, family)) for family in FAMILIES}


def of_detector(families: Families, **keywords: Any) -> Result:
    def alerts(family: str) -> Iterator[np.ndarray]:
        for rows, _, history in families[family]:
            detector = Detector.recommended(time="time", **keywords).fit(rows[:history])
            yield detector.detect(rows[history:])["incident"].dropna().drop_duplicates().index.to_numpy()

    return _scored(families, alerts)


def leave_one_family_out(families: Families) -> tuple[Result, dict[str, str]]:
    """Also gives the constant that each family got."""
    shipped, results = ALGORITHMS[2], {"as shipped": of_detector(families)}
    for name, values in _OTHER_VALUES.items():
        for value in values:
            with patch.dict(ALGORITHMS, {2: replace(shipped, constants=shipped.constants._replace(**{name: value}))}):
                results[f"{name} {value:.3g}"] = of_detector(families)
    chosen = {family: max(results, key=lambda each: results[each].mean(without=family)) for family in families}
    counts = {family: results[choice].counts[family] for family, choice in chosen.items()}
    return Result(counts, results[chosen["NAB"]].nab), chosen


def of_peer(families: Families, scores: Mapping[str, list[np.ndarray]]) -> Result:
    def above(threshold: float) -> Result:
        return _scored(families, lambda family: alerts_above(threshold, families[family], scores[family]))

    pooled = np.concatenate([each for family in scores.values() for each in family])
    return max(map(above, np.nanquantile(pooled, 1 - _PEERS_ALARM_SHARES, method="lower")), key=Result.mean)


def _scored(families: Families, alerts: Callable[[str], Iterator[np.ndarray]]) -> Result:
    found = {family: list(alerts(family)) for family in families}
    counts = {family: count(families[family], found[family]) for family in families}
    return Result(counts, nab_score(families["NAB"], found["NAB"]))


def _print_row(name: str, result: Result) -> None:
    figures = [*(each.f1 for each in result.counts.values()), *map(result.mean, ("f1", "recall", "false_share"))]
    print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} | {result.nab:.1f} |", flush=True)


def main(folder: Path) -> None:
    families = read_families(folder)
    print(f"| F1 | {' | '.join(families)} | mean | recall | false share | NAB's score |\n{'|---' * 11}|")
    left_out, chosen = leave_one_family_out(families)
    _print_row("Algorithm 2, leave one family out", left_out)
    _print_row("Algorithm 2, as shipped", of_detector(families))
    _print_row("Algorithm 1", of_detector(families, algorithm=1))
    _print_row(
        "Rolling band", of_peer(families, {name: list(map(band_scores, each)) for name, each in families.items()})
    )
    _print_row("river's half-space trees", of_peer(families, river_scores(folder)))
    print("\nLeft out, the families got:", "; ".join(f"{family} {choice}" for family, choice in chosen.items()))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name a folder that holds series/, nab/ and skab/.")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
