"""Triage: a small model of the verdicts, which tells the alarms that people should hear of from the rest.

Its examples are the traits of reviewed cases, with each case's step as their index.
"""

import io
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.review.cuts import UNLIKE, Cut, choose_cut
from cppcoad.review.sample import Sample
from cppcoad.review.traits import SCORE
from cppcoad.rows.features import Features, Rows
from cppcoad.scoring.trees import LEAF, Nodes, Trees, pack_trees

FORMAT = 1
_TREES, _SPLIT_FEATURES = 200, 0.3
_MOST_CASES = 500
_LINEAR_DEVIATIONS = 4
"""Distances grow in proportion this far from a trait's median, and beyond it as their logarithm."""
_USUAL, _REACH = 0.9, 2.0
"""An alarm is unlike the reviewed false ones at twice the distance within which nine in ten of them find another."""
_ROWS_AT_ONCE = 2000


class _Neighbours(NamedTuple):
    """The reviewed false alarms. Only a likeness to one of these can justify holding an alarm back."""

    centre: np.ndarray
    unit: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray) -> "_Neighbours":
        centre, span = np.median(numbers, axis=0), np.ptp(numbers, axis=0)
        unit = _LINEAR_DEVIATIONS * np.abs(numbers - centre).mean(axis=0)
        # A table with many rare flags or counts would otherwise make every other alarm a novelty.
        unit = np.where((numbers == centre).mean(axis=0) > 1 / 2, np.where(span > 0, span, 1 + np.abs(centre)), unit)
        return cls(centre, unit, np.arcsinh((numbers - centre) / unit))

    def distances(self, numbers: np.ndarray) -> np.ndarray:
        """To each of them, in the trait that differs most."""
        from scipy.spatial.distance import cdist

        return cdist(np.arcsinh((numbers - self.centre) / self.unit), self.points, "chebyshev")


@dataclass(frozen=True)
class Triage:
    examples: pd.DataFrame
    is_real: np.ndarray
    """For each example."""
    trees: dict[str, np.ndarray]
    """Empty if no example is real."""
    with_score: bool
    cut: float = 0.0
    """An alarm whose score is lower is held back."""

    def scores(self, traits: pd.DataFrame) -> np.ndarray:
        """The share of the trees that take each alarm for real, or UNLIKE."""
        pieces = [np.empty(0)]
        for start in range(0, len(traits), _ROWS_AT_ONCE):
            rows = self._features.prepare(traits[start : start + _ROWS_AT_ONCE])
            votes = self._trees.total(rows.matrix) / len(self._trees) if self.trees else np.zeros(len(rows))
            is_far = self._neighbours.distances(rows.numbers).min(axis=1) > self._reach
            is_new = (rows.codes >= [len(known) for known in self._features.vocabularies.values()])[:, self._settled]
            pieces.append(np.where(is_far | is_new.any(axis=1), UNLIKE, votes))
        return np.concatenate(pieces)

    def completing(self, examples: pd.DataFrame, steps: Sequence[int]) -> pd.DataFrame:
        """These examples, after its own of those `steps` that they lack, if it has the same traits."""
        if list(examples) != list(self.examples):
            return examples
        own = self.examples[self.examples.index.isin(steps) & ~self.examples.index.isin(examples.index)]
        return pd.concat([own, examples]) if len(examples) else own

    def dump(self) -> bytes:
        numbers, file = self.examples.select_dtypes("number"), io.BytesIO()
        texts = {name: self.examples[name].tolist() for name in self.examples if name not in numbers}
        facts = {"format": FORMAT, "columns": list(self.examples), "texts": texts}
        manifest = json.dumps(facts | {"with_score": self.with_score, "cut": self.cut}).encode()
        arrays = {"steps": self.examples.index.to_numpy(), "numbers": numbers.to_numpy(), "is_real": self.is_real}
        np.savez_compressed(
            file, allow_pickle=False, manifest=np.frombuffer(manifest, np.uint8), **arrays, **self.trees
        )
        return file.getvalue()

    @classmethod
    def load(cls, content: bytes) -> "Triage":
        try:
            arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
            manifest = json.loads(arrays.pop("manifest").tobytes())
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
            raise InputError(f"A fit of triage is damaged ({error}). Restore it from a backup.") from error
        if manifest["format"] > FORMAT:
            raise InputError("This fit of triage comes from a newer cppcoad. Upgrade cppcoad.")
        numeric = [name for name in manifest["columns"] if name not in manifest["texts"]]
        columns = dict(zip(numeric, arrays.pop("numbers").T, strict=True)) | manifest["texts"]
        examples = pd.DataFrame(columns, index=arrays.pop("steps"))[manifest["columns"]]
        return cls(examples, arrays.pop("is_real"), arrays, manifest["with_score"], manifest["cut"])

    @cached_property
    def _features(self) -> Features:
        kinds: dict[str, Kind] = {
            str(name): "number" if column.dtype == float else "category"
            for name, column in self.examples.items()
            if self.with_score or name != SCORE
        }
        return Features.fit(self.examples, kinds, self.is_real)

    @cached_property
    def _rows(self) -> Rows:
        return self._features.prepare(self.examples)

    @cached_property
    def _trees(self) -> Trees:
        return Trees(self.trees)

    @cached_property
    def _neighbours(self) -> _Neighbours:
        return _Neighbours.of(self._rows.numbers[~self.is_real])

    @cached_property
    def _own_distances(self) -> np.ndarray:
        """From each example to the nearest false one of another case."""
        steps, distances = self.examples.index.to_numpy(), self._neighbours.distances(self._rows.numbers)
        return np.where(steps[:, None] == steps[~self.is_real], np.inf, distances).min(axis=1)

    @cached_property
    def _reach(self) -> float:
        by_case = pd.Series(self._own_distances, self.examples.index)[~self.is_real].groupby(level=0).max()
        return _REACH * float(by_case.replace(np.inf, 0.0).quantile(_USUAL))

    @cached_property
    def _is_lone(self) -> np.ndarray:
        """For each example and category: whether the other cases would not have made its value known."""
        steps, sizes = pd.Series(self.examples.index), map(len, self._features.vocabularies.values())
        columns = zip(self._rows.codes.T, sizes, strict=True)
        return np.array([(steps.groupby(codes).transform("nunique") == 1) | (codes >= n) for codes, n in columns]).T

    @cached_property
    def _settled(self) -> np.ndarray:
        """The categories in which a new value is rare, and so is news. In a large fleet, a new host is none."""
        return pd.DataFrame(self._is_lone, self.examples.index).groupby(level=0).any().mean().to_numpy() <= 1 - _USUAL

    def unlike_the_others(self) -> np.ndarray:
        """Which examples would have counted as unlike any reviewed, had they come new."""
        return (self._own_distances > self._reach) | self._is_lone[:, self._settled].any(axis=1)

    @property
    def matrix(self) -> np.ndarray:
        return self._rows.matrix.astype(np.float32)


def fit_triage(
    sample: Sample, examples_of: Callable[[Sequence[int]], pd.DataFrame], alpha: float, model_step: int, seed: int
) -> tuple[Triage, Cut] | None:
    """Every verdict teaches, and the sample's set the cut. None if no false case of the sample has its traits.

    `examples_of` gives those of the cases at some steps. The model in force has decided from `model_step` on.
    """
    answers = sample.latest()
    sampled = {each.step for each in answers}
    others = sorted(step for step, label in sample.verdicts.items() if label is not None and step not in sampled)
    examples = examples_of(sorted([*sampled, *others[len(sampled) - _MOST_CASES :]]))
    if not any(each.is_false for each in answers if each.step in examples.index):
        return None
    is_real = np.array([sample.verdicts[step] == 1 for step in examples.index])
    blank = Triage(examples, is_real, {}, with_score=bool(examples.index.min() >= model_step))
    trees, votes = _grow(blank, seed) if is_real.any() else ({}, np.zeros(len(examples)))
    # An incident is told as soon as one of its alarms is.
    scores = pd.Series(np.where(blank.unlike_the_others(), UNLIKE, votes), examples.index).groupby(level=0).max()
    answers = [each for each in answers if each.step in scores.index]
    cut = choose_cut(scores[[each.step for each in answers]].to_numpy(), answers, alpha)
    return Triage(examples, is_real, trees, blank.with_score, cut["cut"]), cut


def _grow(blank: Triage, seed: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Extra trees, and each example's score by those that did not see its case. A forest would leave out only rows."""
    from sklearn.tree import ExtraTreeClassifier

    (cases, steps), matrix, rng = pd.factorize(blank.examples.index), blank.matrix, np.random.default_rng(seed)
    trees, votes, voters = [], np.zeros(len(cases)), np.zeros(len(cases))
    for _ in range(_TREES):
        drawn = np.bincount(rng.integers(len(steps), size=len(steps)), minlength=len(steps))
        weights = (drawn / np.bincount(cases))[cases]
        tree = ExtraTreeClassifier(max_features=_SPLIT_FEATURES, random_state=int(rng.integers(2**31)))
        trees.append(Nodes.of_classifier(tree.fit(matrix, blank.is_real, weights)))
        votes += (weights == 0) * trees[-1].value[tree.apply(matrix)]
        voters += weights == 0
    packed = pack_trees(trees, matrix.shape[1])
    # The ledger keeps every fit, so it gets no more digits than scoring reads.
    packed |= {"threshold": packed["threshold"].astype(np.float32), "value": packed["value"] * (packed["left"] == LEAF)}
    return packed, votes / np.maximum(voters, 1)
