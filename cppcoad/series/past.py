"""What is remembered of each entity: a fixed few KB for each of its series, however old the stream is."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppcoad.errors import CppcoadError, InputError
from cppcoad.rows.times import NO_TIME
from cppcoad.series.model import SeriesModel, SeriesRows, TooManyEntitiesError, require_few_entities

FORMAT = 1
_SERIES_AN_ENTITY = 20
"""The limit on entities allows this many series for each, on average."""
_MOST_SERIES_OF_ONE = 10_000

Arrays = dict[str, np.ndarray]
Fetch = Callable[[list[str]], Iterable[tuple[str, bytes]]]
"""Those of these entities that have a stored past, each with it."""


class Places(NamedTuple):
    """For each row: where its entity and its track are kept."""

    entities: np.ndarray
    tracks: np.ndarray
    sensors: np.ndarray
    """How many series its entity has had so far."""


class Pasts:
    """The pasts of the entities met so far. The arrays have a row for each track, or for each entity."""

    def __init__(self, model: SeriesModel, limit: int, fetch: Fetch | None = None, stored: int = 0) -> None:
        """`stored` counts the entities that `fetch` can give."""
        self.features, self.algorithm = model.features.numeric, model.algorithm
        self.limit, self.count, self._fetch = limit, stored, fetch
        layout = self.algorithm.of_entity, self.algorithm.of_track, self.algorithm.of_series
        self.of_entity: Arrays = {name: np.zeros(0, kind) for name, kind in layout[0].items()}
        self.of_track: Arrays = {name: np.zeros(0, kind) for name, kind in layout[1].items()}
        self.of_series: Arrays = {name: np.zeros((0, len(self.features)), kind) for name, kind in layout[2].items()}
        sizes = (np.dtype(list(kinds.items())).itemsize for kinds in layout)
        self._entity_bytes, self._track_bytes, self._series_bytes = sizes
        self.entities: dict[str, int] = {}
        self._tracks: list[dict[tuple[str, str], int]] = []
        """For each entity, by metric and context."""
        self._track_count = self._forgotten_tracks = 0
        self.afresh: set[str] = set()
        """Entities whose stored past is not to be fetched."""
        self.limits_entities = True
        """False where a roster keeps to the limit."""

    @property
    def most_entities(self) -> int:
        return most_entities(self.limit, len(self.features))

    def locate(self, rows: SeriesRows) -> Places:
        """Makes room for what is new. If that passes a limit, no past changes."""
        codes = rows.tracks()
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        groups = (rows.entities, rows.metrics, rows.contexts)
        keys, metrics, contexts = (each.take(first).row_keys().tolist() for each in groups)
        self.fetch(keys)
        wanted = list(zip(keys, zip(metrics, contexts, strict=True), strict=True))
        had, first_new = [len(self.tracks_of(key)) for key in keys], self._track_count
        if new := [(key, name) for key, name in wanted if name not in self.tracks_of(key)]:
            self._add_tracks(new)
        entities = np.array([self.entities[key] for key in keys], dtype=np.int64)
        tracks = np.array([self.tracks_of(key)[name] for key, name in wanted], dtype=np.int64)
        # Counted row by row, so that a metric which comes later in the batch changes nothing before it.
        is_new = np.zeros(len(codes), dtype=np.int64)
        is_new[first] = tracks >= first_new
        so_far = np.array(had, dtype=np.int64)[codes] + pd.Series(is_new).groupby(entities[codes]).cumsum().to_numpy()
        return Places(entities[codes], tracks[codes], (so_far * len(self.features)).astype(float))

    def fetch(self, keys: Iterable[str]) -> None:
        """Loads the stored pasts of those of these entities that have one."""
        absent = [key for key in dict.fromkeys(keys) if key not in self.entities and key not in self.afresh]
        self._require_room(len(absent), len(absent))
        self._reserve(len(absent), len(absent))
        for key, content in self._fetch(absent) if self._fetch and absent else ():
            self.load(key, content)

    def forget(self, keys: Iterable[str]) -> None:
        """Their room is given back once it is half of all."""
        for key in self.entities.keys() & set(keys):
            self._forgotten_tracks += len(self._tracks[self.entities.pop(key)])
        if 2 * self._forgotten_tracks > self._track_count:
            contents = list(self.dumps())
            self.entities, self._tracks, self._track_count, self._forgotten_tracks = {}, [], 0, 0
            for arrays in (self.of_entity, self.of_track, self.of_series):
                arrays |= {name: array[:0].copy() for name, array in arrays.items()}
            for key, content in contents:
                self.load(key, content)

    def dumps(self, keys: Iterable[str] | None = None) -> Iterator[tuple[str, bytes]]:
        """The stored form of these entities' pasts, or of all."""
        return ((key, self._dump(key)) for key in (self.entities if keys is None else keys))

    def _dump(self, key: str) -> bytes:
        entity = self.entities[key]
        names, tracks = list(self._tracks[entity]), np.array(list(self._tracks[entity].values()))
        head = {"format": FORMAT, "algorithm": self.algorithm.version, "features": self.features, "tracks": names}
        arrays = [
            *(array[entity] for array in self.of_entity.values()),
            *(array.take(tracks, axis=0) for array in (*self.of_track.values(), *self.of_series.values())),
        ]
        return b"".join([json.dumps(head).encode(), b"\n", *(array.tobytes() for array in arrays)])

    def load(self, key: str, content: bytes) -> None:
        """A feature keeps its past by its name, and a new one starts with none."""
        offset = content.index(b"\n") + 1
        head = json.loads(content[:offset])
        if head["format"] > FORMAT:
            raise InputError("The past of these series comes from a newer cppcoad. Upgrade cppcoad.")
        if (made_by := head.get("algorithm", 1)) != self.algorithm.version:
            raise CppcoadError(f"This past is of series algorithm {made_by}, and its model is not. Restore both.")
        count, names = len(head["tracks"]), head["features"]
        if len(content) != offset + self._entity_bytes + count * (self._track_bytes + len(names) * self._series_bytes):
            raise CppcoadError("The past of an entity is damaged. Restore it from a backup.")
        self._reserve(1, count)
        entity, tracks = len(self._tracks), slice(self._track_count, self._track_count + count)

        def read(kind: np.dtype, *shape: int) -> np.ndarray:
            nonlocal offset
            array = np.ndarray(shape, kind, content, offset)
            offset += array.nbytes
            return array

        for array in self.of_entity.values():
            _as_words(array)[entity] = _as_words(read(array.dtype, 1))
        for array in self.of_track.values():
            _as_words(array)[tracks] = _as_words(read(array.dtype, count))
        for array in self.of_series.values():
            stored, own = _as_words(read(array.dtype, count, len(names), *array.shape[2:])), _as_words(array[tracks])
            if names == self.features:
                own[...] = stored
                continue
            for at, name in enumerate(names):
                if name in self.features:
                    own[:, self.features.index(name)] = stored[:, at]
        self.entities[key], self._track_count = entity, tracks.stop
        self._tracks.append({(m, c): at for at, (m, c) in enumerate(head["tracks"], tracks.start)})

    def tracks_of(self, key: str) -> Mapping[tuple[str, str], int]:
        return self._tracks[self.entities[key]] if key in self.entities else {}

    def _add_tracks(self, new: list[tuple[str, tuple[str, str]]]) -> None:
        added = Counter(key for key, _ in new)
        entities = sum(key not in self.entities for key in added)
        self._require_room(self.count + entities, self._track_count - self._forgotten_tracks + len(new))
        most = max(count + len(self.tracks_of(key)) for key, count in added.items()) * len(self.features)
        if most > _MOST_SERIES_OF_ONE:
            raise TooManyEntitiesError(
                f"One entity would have {most:,} series, and the limit is {_MOST_SERIES_OF_ONE:,}. Check the metric "
                "and context columns: each of their values starts a series."
            )
        self._reserve(entities, len(new))
        self.count += entities
        for key, name in new:
            if self.entities.setdefault(key, len(self._tracks)) == len(self._tracks):
                self._tracks.append({})
            self._tracks[self.entities[key]][name] = self._track_count
            self.of_track["last_times"][self._track_count] = NO_TIME
            self._track_count += 1

    def _require_room(self, entities: int, tracks: int) -> None:
        require_few_entities(entities * self.limits_entities, self.limit)
        if (series := tracks * len(self.features)) > _most_series(self.limit):
            raise TooManyEntitiesError(
                f"These rows make {series:,} series, and the limit is {_SERIES_AN_ENTITY} times max_entities, which "
                f"is {self.limit:,}. Use fewer features, or raise series.max_entities: each series takes "
                f"{self._series_bytes / 1000:.0f} KB."
            )

    def _reserve(self, entities: int, tracks: int) -> None:
        if (needed := len(self._tracks) + entities) > min(map(len, self.of_entity.values())):
            self.of_entity = {name: _grown(array, needed) for name, array in self.of_entity.items()}
        if (needed := self._track_count + tracks) > len(self.of_track["last_times"]):
            for arrays in (self.of_track, self.of_series):
                for name in arrays:
                    arrays[name] = _grown(arrays[name], needed)


def most_entities(limit: int, features: int) -> int:
    """As many as the limits allow, if each has one track."""
    return min(limit, _most_series(limit) // features)


def _most_series(limit: int) -> int:
    return max(_SERIES_AN_ENTITY * limit, _MOST_SERIES_OF_ONE)


def _grown(array: np.ndarray, rows: int) -> np.ndarray:
    larger = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    _as_words(larger)[: len(array)] = _as_words(array)
    return larger


def _as_words(array: np.ndarray) -> np.ndarray:
    """numpy copies records field by field, and plain numbers many times faster."""
    return array[..., None].view(np.int64)
