"""A model as one file: a zip of a JSON manifest, arrays and any scorer of the user's. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sklearn

from cppcoad.errors import InputError
from cppcoad.model.model import ContextModel, CrossScores, Model
from cppcoad.model.stored_scorers import StoredScorers, load_scorers, store_scorers
from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import Features
from cppcoad.rows.ranges import NominalRange, RangeGuard

FORMAT = 2
# Stored names, and the attributes that they stand for.
_CONTEXT_ARRAYS = {"training_scores": "training_scores", "usual": "nominal_quantiles", "usual_codes": "nominal_modes"}
_TRUST_ARRAYS = {"bank": "twin_scores", "holdout": "holdout"}


@dataclass(frozen=True)
class Bundle:
    """A model, and what its owner keeps with it: JSON in `notes`, and `arrays`."""

    model: Model
    notes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def dump_bundle(bundle: Bundle) -> bytes:
    model, features = bundle.model, bundle.model.features
    scorers = store_scorers([each.scorer for each in model.context_models.values()])
    manifest = {
        "format": FORMAT,
        "scikit-learn": sklearn.__version__,
        "kinds": features.kinds,
        "vocabularies": features.vocabularies,
        "context": model.context_spec.column,
        "bins": model.context_spec.bins,
        "parts": [
            {"key": key, "name": each.name, "rows": each.rows, **_pick(each.trust, "gap gamma twin_rows")}
            for key, each in model.context_models.items()
        ],
        "scorers": scorers.entries,
        "anomaly_level": model.anomaly_level,
        "notes": bundle.notes,
    }
    arrays = {"fitted_keys": model.fitted_keys, **_pick(features, "fills low high fenced"), **scorers.arrays}
    arrays |= {f"cross.{name}": array for name, array in vars(model.cross_scores).items()}
    for index, (key, each) in enumerate(model.context_models.items()):
        own = {stored: getattr(each, name) for stored, name in _CONTEXT_ARRAYS.items()}
        own |= {stored: getattr(each.trust, name) for stored, name in _TRUST_ARRAYS.items()}
        for whose, nominal in vars(model.guards[key]).items() if key in model.guards else ():
            own |= {f"{whose}.{name}": array for name, array in vars(nominal).items()}
        arrays |= {f"{index}.{name}": array for name, array in own.items()}
    arrays |= {f"owner.{name}": array for name, array in bundle.arrays.items()}
    packed, file = io.BytesIO(), io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        archive.writestr("arrays.npz", packed.getvalue())
        if scorers.archive:
            archive.writestr("scorers.skops", scorers.archive)
    return file.getvalue()


def load_bundle(content: bytes, trusted_types: Iterable[str] = ()) -> Bundle:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            _require_readable(manifest)
            arrays = dict(np.load(io.BytesIO(archive.read("arrays.npz")), allow_pickle=False))
            entries = manifest["scorers"] if manifest["format"] > 1 else []
            # The pooled context always has a scorer, so where it has no entry there must be an archive.
            own = None if entries and entries[0] else archive.read("scorers.skops")
            scorers = load_scorers(StoredScorers(entries, arrays, own), manifest["scikit-learn"], trusted_types)
    except (zipfile.BadZipFile, zlib.error, json.JSONDecodeError, EOFError, KeyError) as error:
        raise InputError(f"This is no whole cppcoad model ({error}). Restore it, or train again.") from error
    numbers = {name: arrays[name] for name in ("fills", "low", "high", "fenced")}
    features = Features(kinds=manifest["kinds"], vocabularies=manifest["vocabularies"], **numbers)
    context_models, guards = {}, {}
    for index, (entry, scorer) in enumerate(zip(manifest["parts"], scorers, strict=True)):
        summaries, scores = (
            {name: arrays[f"{index}.{stored}"] for stored, name in names.items()}
            for names in (_CONTEXT_ARRAYS, _TRUST_ARRAYS)
        )
        if f"{index}.training.edges" in arrays:
            guards[entry["key"]] = RangeGuard(
                *(_range(f"{index}.{whose}", arrays) for whose in ("training", "history"))
            )
        trust = Trust(**scores, gap=entry["gap"], gamma=entry["gamma"], twin_rows=entry["twin_rows"])
        context_models[entry["key"]] = ContextModel(entry["name"], scorer, trust, **summaries, rows=entry["rows"])
    context_spec = ContextSpec(manifest["context"], tuple(manifest["bins"]))
    cross_scores = CrossScores(**_under("cross.", arrays))
    level = manifest.get("anomaly_level")
    model = Model(features, context_spec, context_models, arrays["fitted_keys"], guards, cross_scores, level)
    return Bundle(model, manifest["notes"], _under("owner.", arrays))


def _pick(source: object, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split()}


def _range(prefix: str, arrays: dict[str, np.ndarray]) -> NominalRange:
    return NominalRange(*(arrays[f"{prefix}.{name}"] for name in ("edges", "margins", "only_codes")))


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _require_readable(manifest: dict[str, Any]) -> None:
    if manifest["format"] > FORMAT:
        raise InputError(f"This model has format {manifest['format']}, from a newer cppcoad. Upgrade cppcoad.")
