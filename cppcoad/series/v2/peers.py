"""The past that a new series borrows: that of the history's most ordinary entity, and how far the others differ."""

import numpy as np

from cppcoad.series.model import Peers, SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.series.v2.constants import SERIES, SLOTS, WARM_BLOCKS

_MOST_COMPARED = 100


def choose_peers(pasts: Pasts) -> Peers | None:
    """For each metric and context. One entity alone does not show how much entities differ, so it lends nothing."""
    groups: dict[tuple[str, str], list[int]] = {}
    for key in sorted(pasts.entities):
        for name, track in pasts.tracks_of(key).items():
            groups.setdefault(name, []).append(track)
    if not (groups := {name: tracks for name, tracks in groups.items() if len(tracks) > 1}):
        return None
    stored, lent = pasts.of_series["series"], np.zeros((len(groups), len(pasts.features)), SERIES)
    for at, all_tracks in enumerate(groups.values()):
        tracks = np.array(all_tracks[:: -(-len(all_tracks) // _MOST_COMPARED)])
        for j in range(len(pasts.features)):
            if len(warm := tracks[stored["scale"]["blocks"][tracks, j] >= WARM_BLOCKS]) > 1:
                chosen, spread = _most_ordinary(stored["pattern"][warm, j])
                lent[at, j] = stored[warm[chosen], j]
                lent["input"]["spread"][at, j] = spread
    return Peers(list(groups), lent)


def peers_for(model: SeriesModel, rows: SeriesRows, is_counter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peers' series, and each row's place among them or -1. A total has nothing to lend to a rate."""
    if model.peers is None:
        return np.zeros((0, 0), SERIES), np.full(len(rows), -1)
    places = {name: at for at, name in enumerate(model.peers.tracks)}
    pairs, inverse = np.unique(
        rows.metrics.codes * np.int64(len(rows.contexts.keys)) + rows.contexts.codes, return_inverse=True
    )
    metrics, contexts = np.divmod(pairs, len(rows.contexts.keys))
    names = zip(metrics.tolist(), contexts.tolist(), strict=True)
    found = np.array([places.get((rows.metrics.keys[m], rows.contexts.keys[c]), -1) for m, c in names], np.int64)
    is_alike = (model.peers.series["input"]["is_counter"][found] == is_counter[metrics]).all(axis=1)
    return model.peers.series, np.where(is_alike, found, -1)[inverse]


def _most_ordinary(patterns: np.ndarray) -> tuple[int, float]:
    """The pattern whose day is nearest to the median day, and how far from it nine in ten of the others stay."""
    days = patterns["slots"][:, SLOTS[0] : SLOTS[0] + SLOTS[1]] + patterns["offsets"][:, 1:2]
    days = np.where(np.isnan(days), patterns["level"][:, None], days)
    chosen = int(np.abs(days - np.median(days, axis=0)).mean(axis=1).argmin())
    noise = np.abs(patterns["noise"] - patterns["noise"][chosen])
    distances = np.abs(days - days[chosen]).mean(axis=1) + 4 * noise
    return chosen, float(np.quantile(distances, 0.9, method="higher"))
