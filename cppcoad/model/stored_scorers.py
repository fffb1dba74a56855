"""Scorers in a model's file. Shipped ones are plain arrays; only a user's own goes into a skops archive."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import sklearn
from sklearn.exceptions import InconsistentVersionWarning

from cppcoad.errors import InputError
from cppcoad.scoring.adapters import SHIPPED, ColumnScore, EstimatorScore, FunctionScore
from cppcoad.scoring.distances import svm_arrays
from cppcoad.scoring.guard import wrap_user_errors
from cppcoad.scoring.protocols import Scorer

TRUSTED_TYPES = (
    "numpy.dtype",
    "sklearn.compose._column_transformer.make_column_selector",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.model_selection._split.StratifiedKFold",
    "sklearn.neighbors._ball_tree.BallTree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.tree._tree.Tree",
)
"""Trusted beside skops' own list."""
# Scorers are stored under these names, so their classes are free to move.
_PLAIN: dict[str, Any] = {**SHIPPED, "column": ColumnScore}
_KINDS: dict[str, Any] = {**_PLAIN, "estimator": EstimatorScore, "function": FunctionScore}


@dataclass(frozen=True)
class StoredScorers:
    """`entries` has the kind and parameters of each plain scorer; `archive` is in step with it, for the others."""

    entries: Sequence[dict[str, Any] | None]
    arrays: Mapping[str, np.ndarray]
    archive: bytes | None


def is_plain(scorer: Scorer | None) -> bool:
    """Whether it is stored without any code or object of the user's."""
    return scorer is None or type(scorer) in _PLAIN.values()


def store_scorers(scorers: Sequence[Scorer | None]) -> StoredScorers:
    entries, arrays, own = [], dict[str, np.ndarray](), []
    for index, scorer in enumerate(scorers):
        state = _state_of(scorer)
        if state and is_plain(scorer):
            fitted = state["state"].pop("fitted", {})
            arrays |= {f"{index}.scorer.{name}": array for name, array in fitted.items()}
            state["arrays"] = list(fitted)
        entries.append(state if is_plain(scorer) else None)
        own.append(None if is_plain(scorer) else state)
    if not any(own):
        return StoredScorers(entries, arrays, None)
    import skops.io

    with wrap_user_errors("Storing the scorer"):
        return StoredScorers(entries, arrays, skops.io.dumps(own))


def load_scorers(stored: StoredScorers, fitted_with: str, trusted_types: Iterable[str]) -> list[Scorer | None]:
    """`fitted_with` is a version of scikit-learn. In format 1 there are no entries: all are in the archive."""
    archived = _open_archive(stored.archive, fitted_with, trusted_types) if stored.archive else []
    scorers = [state and _from_archive(state["kind"], state["state"]) for state in archived]
    scorers = scorers or [None] * len(stored.entries)
    for index, entry in enumerate(stored.entries):
        if entry:
            fitted = {name: stored.arrays[f"{index}.scorer.{name}"] for name in entry["arrays"]}
            scorers[index] = _PLAIN[entry["kind"]](**entry["state"], **({"fitted": fitted} if fitted else {}))
    return scorers


def _state_of(scorer: Any) -> dict[str, Any] | None:
    if scorer is None:
        return None
    code = getattr(scorer, "function", type(scorer))
    # Code is stored by name, so a file with `<lambda>` or `<locals>` in that name could never be loaded.
    if "<" in (name := getattr(code, "__qualname__", "")):
        raise InputError(
            f"The scorer {name} cannot be stored, since it cannot be imported. Define it with `def` or "
            "`class`, at the top level of a module."
        )
    for kind, known in _KINDS.items():
        if type(scorer) is known:
            return {"kind": kind, "state": {item.name: getattr(scorer, item.name) for item in fields(scorer)}}
    return {"kind": "own", "state": scorer}


def _open_archive(content: bytes, fitted_with: str, trusted_types: Iterable[str]) -> list[Any]:
    import skops.io

    if fitted_with.split(".")[:2] != sklearn.__version__.split(".")[:2] and _holds_own_estimator(content):
        raise InputError(
            f"This model's estimator was fitted with scikit-learn {fitted_with}, and {sklearn.__version__} is "
            f"installed, which may score differently. Install scikit-learn=={fitted_with}, or train again."
        )
    trusted = [*TRUSTED_TYPES, *([trusted_types] if isinstance(trusted_types, str) else trusted_types)]
    # Format 1 holds the shipped SVM as an estimator, of which only arrays are read.
    with (
        wrap_user_errors("Loading the scorer"),
        warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning),
    ):
        try:
            return skops.io.loads(content, trusted=trusted)
        except skops.io.exceptions.UntrustedTypesFoundException as error:
            others = sorted(set(skops.io.get_untrusted_types(data=content)) - set(trusted))
            raise InputError(
                "The scorer holds types that can run code as they load. If you trust them, name them: "
                f"trusted_types: {json.dumps(others)} (under `model:` in the settings)."
            ) from error


def _holds_own_estimator(content: bytes) -> bool:
    """Read from the archive's index, since loading an estimator of another version is what may go wrong."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        states = json.loads(archive.read("schema.json"))["content"]
    kinds = [(json.loads(s["content"]["kind"]["content"]), s) for s in states if s["__loader__"] == "DictNode"]
    return any(
        kind == "estimator" or (kind == "own" and '"__module__": "sklearn.' in json.dumps(state))
        for kind, state in kinds
    )


def _from_archive(kind: str, state: Any) -> Any:
    if kind == "own":
        return state
    if kind == "forest":
        state = state | {"fitted": _forest_of_format_1(**state["fitted"])}
    elif kind == "one-class-svm":
        state = state | {"fitted": _svm_of_format_1(**state["fitted"])}
    return _KINDS[kind](**state)


def _forest_of_format_1(width: int, sizes: np.ndarray, nodes: np.ndarray, shares: np.ndarray) -> dict[str, np.ndarray]:
    columns = {"left": "left_child", "right": "right_child", "feature": "feature", "threshold": "threshold"}
    return {name: nodes[old].copy() for name, old in columns.items()} | {
        "value": shares,
        "sizes": sizes,
        "width": np.array(width),
    }


def _svm_of_format_1(svm: Any, **scaling: np.ndarray) -> dict[str, np.ndarray]:
    return scaling | svm_arrays(svm)
