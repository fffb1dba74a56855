"""A model as one file: a zip of a JSON manifest and a skops archive. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import sklearn

from cppcoad.errors import InputError
from cppcoad.model.model import Model, Part
from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import ContextRule
from cppcoad.rows.features import Features
from cppcoad.scoring.adapters import ColumnScore, EstimatorScore, FunctionScore
from cppcoad.scoring.distances import KMeansDistance, OneClassSvm
from cppcoad.scoring.forest import Forest
from cppcoad.scoring.guard import blamed_on
from cppcoad.scoring.protocols import Scorer

FORMAT = 1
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
_SCORERS: dict[str, Any] = {
    "forest": Forest,
    "k-means": KMeansDistance,
    "one-class-svm": OneClassSvm,
    "estimator": EstimatorScore,
    "function": FunctionScore,
    "column": ColumnScore,
}


@dataclass(frozen=True)
class Bundle:
    """A model, and what its owner keeps with it: JSON in `notes`, and `arrays`."""

    model: Model
    notes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def dump_bundle(bundle: Bundle) -> bytes:
    import skops.io

    model, features = bundle.model, bundle.model.features
    manifest = {
        "format": FORMAT,
        "scikit-learn": sklearn.__version__,
        "kinds": features.kinds,
        "vocabularies": features.vocabularies,
        "context": model.rule.column,
        "bins": model.rule.bins,
        "parts": [
            {"key": key, "name": part.name, "rows": part.rows, **_pick(part.trust, "gap gamma twin_rows")}
            for key, part in model.parts.items()
        ],
        "notes": bundle.notes,
    }
    arrays = {"fitted_keys": model.fitted_keys, **_pick(features, "fills low high fenced")}
    for index, part in enumerate(model.parts.values()):
        own = _pick(part, "training_scores usual usual_codes") | _pick(part.trust, "bank holdout")
        arrays |= {f"{index}.{name}": array for name, array in own.items()}
    arrays |= {f"owner.{name}": array for name, array in bundle.arrays.items()}
    packed, file = io.BytesIO(), io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    with blamed_on("Storing the scorer"):
        scorers = skops.io.dumps([_scorer_state(part.scorer) for part in model.parts.values()])
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        archive.writestr("arrays.npz", packed.getvalue(), zipfile.ZIP_STORED)
        archive.writestr("scorers.skops", scorers)
    return file.getvalue()


def load_bundle(content: bytes, trusted_types: Iterable[str] = ()) -> Bundle:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            _require_readable(manifest)
            arrays = dict(np.load(io.BytesIO(archive.read("arrays.npz")), allow_pickle=False))
            scorers = _load_scorers(archive.read("scorers.skops"), trusted_types)
    except (zipfile.BadZipFile, zlib.error, json.JSONDecodeError, EOFError, KeyError) as error:
        raise InputError(f"This is no whole cppcoad model ({error}). Restore it, or train again.") from error
    numbers = {name: arrays[name] for name in ("fills", "low", "high", "fenced")}
    features = Features(kinds=manifest["kinds"], vocabularies=manifest["vocabularies"], **numbers)
    parts = {}
    for index, (entry, scorer) in enumerate(zip(manifest["parts"], scorers, strict=True)):
        bank, holdout, *summaries = (
            arrays[f"{index}.{name}"] for name in ("bank", "holdout", "training_scores", "usual", "usual_codes")
        )
        training_scores, usual, usual_codes = summaries
        trust = Trust(bank, holdout, entry["gap"], entry["gamma"], entry["twin_rows"])
        parts[entry["key"]] = Part(entry["name"], scorer, trust, training_scores, usual, usual_codes, entry["rows"])
    rule = ContextRule(manifest["context"], tuple(manifest["bins"]))
    owned = {name.removeprefix("owner."): array for name, array in arrays.items() if name.startswith("owner.")}
    return Bundle(Model(features, rule, parts, arrays["fitted_keys"]), manifest["notes"], owned)


def _pick(source: object, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split()}


def _scorer_state(scorer: Any) -> dict[str, Any] | None:
    if scorer is None:
        return None
    code = getattr(scorer, "function", type(scorer))
    # Code is stored by name, so a file with `<lambda>` or `<locals>` in that name could never be loaded.
    if "<" in (name := getattr(code, "__qualname__", "")):
        raise InputError(
            f"The scorer {name} cannot be stored, since it cannot be imported. Define it with `def` or "
            "`class`, at the top level of a module."
        )
    for kind, known in _SCORERS.items():
        if type(scorer) is known:
            return {"kind": kind, "state": {item.name: getattr(scorer, item.name) for item in fields(scorer)}}
    return {"kind": "own", "state": scorer}


def _load_scorers(content: bytes, trusted_types: Iterable[str]) -> list[Scorer | None]:
    import skops.io

    trusted = [*TRUSTED_TYPES, *([trusted_types] if isinstance(trusted_types, str) else trusted_types)]
    with blamed_on("Loading the scorer"):
        try:
            states = skops.io.loads(content, trusted=trusted)
        except skops.io.exceptions.UntrustedTypesFoundException as error:
            others = sorted(set(skops.io.get_untrusted_types(data=content)) - set(trusted))
            raise InputError(
                "The scorer holds types that can run code as they load. If you trust them, name them: "
                f"trusted_types: {json.dumps(others)} (under `model:` in the settings)."
            ) from error
    return [state and _scorer_from(state["kind"], state["state"]) for state in states]


def _scorer_from(kind: str, state: Any) -> Any:
    return state if kind == "own" else _SCORERS[kind](**state)


def _require_readable(manifest: dict[str, Any]) -> None:
    if manifest["format"] > FORMAT:
        raise InputError(
            f"This model has format {manifest['format']}, from a newer cppcoad; this one reads up to "
            f"{FORMAT}. Upgrade cppcoad."
        )
    fitted_with = manifest["scikit-learn"]
    if fitted_with.split(".")[:2] != sklearn.__version__.split(".")[:2]:
        raise InputError(
            f"This model was fitted with scikit-learn {fitted_with}, and {sklearn.__version__} is installed, "
            f"which may score differently. Install scikit-learn=={fitted_with}, or train again."
        )
