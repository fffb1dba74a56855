"""A model of series as one file: a zip of a JSON manifest, a few arrays, and any pasts that its owner keeps with it."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cppcoad.errors import InputError
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import Features
from cppcoad.series.model import Peers, SeriesModel, SeriesSpec
from cppcoad.series.v1.constants import VERSION_1
from cppcoad.series.v2.constants import VERSION_2

FORMATS = {1: 3, 2: 4}
"""By algorithm. They count on from those of `cppcoad.model.bundle`, so that an earlier release asks for an upgrade."""
ALGORITHMS = {1: VERSION_1, 2: VERSION_2}
_FEATURE_ARRAYS = ("fills", "low", "high", "fenced")


@dataclass(frozen=True)
class SeriesBundle:
    model: SeriesModel
    notes: dict[str, Any]
    pasts: Iterable[tuple[str, bytes]] = ()
    roster: bytes = b""


def dump_series(bundle: SeriesBundle) -> bytes:
    model, file, packed = bundle.model, io.BytesIO(), io.BytesIO()
    np.savez(packed, allow_pickle=False, **{name: getattr(model.features, name) for name in _FEATURE_ARRAYS})
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("arrays.npz", packed.getvalue())
        with archive.open("pasts.bin", "w", force_zip64=True) as pasts:
            sizes = {key: pasts.write(content) for key, content in bundle.pasts}
        manifest: dict[str, Any] = {
            "format": FORMATS[model.spec.algorithm],
            "algorithm": model.algorithm.version,
            "series": asdict(model.spec),
            "kinds": model.features.kinds,
            "context": model.context_spec.column,
            "bins": model.context_spec.bins,
            "context_names": model.context_names,
            "step": model.step,
            "pasts": sizes,
            "notes": bundle.notes,
        }
        del manifest["series"]["algorithm"]
        if model.spec.algorithm == 1:
            del manifest["series"]["metrics"]
        else:
            manifest |= {"trained_at": model.trained_at, "peers": model.peers and model.peers.tracks}
            archive.writestr("peers.bin", model.peers.series.tobytes() if model.peers else b"")
        if bundle.roster:
            archive.writestr("roster.bin", bundle.roster)
        archive.writestr("manifest.json", json.dumps(manifest))
    return file.getvalue()


def load_series(content: bytes) -> SeriesBundle | None:
    """None for a model of another format."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] not in FORMATS.values():
                return None
            arrays = dict(np.load(io.BytesIO(archive.read("arrays.npz")), allow_pickle=False))
            with archive.open("pasts.bin") as file:
                pasts = [(key, file.read(size)) for key, size in manifest["pasts"].items()]
            lent = archive.read("peers.bin") if manifest.get("peers") else None
            roster = archive.read("roster.bin") if "roster.bin" in archive.namelist() else b""
    except (zipfile.BadZipFile, zlib.error, json.JSONDecodeError, EOFError, KeyError) as error:
        raise InputError(f"This is no whole cppcoad model ({error}). Restore it, or train again.") from error
    if (version := manifest.get("algorithm", 1)) not in ALGORITHMS:
        raise InputError(f"This model has series algorithm {version}, from a newer cppcoad. Upgrade cppcoad.")
    peers = None
    if lent is not None:
        series = np.frombuffer(bytearray(lent), ALGORITHMS[version].of_series["series"])
        peers = Peers(list(map(tuple, manifest["peers"])), series.reshape(len(manifest["peers"]), -1))
    model = SeriesModel(
        Features(kinds=manifest["kinds"], vocabularies={}, **arrays),
        ContextSpec(manifest["context"], tuple(manifest["bins"])),
        SeriesSpec(**manifest["series"], algorithm=version),
        manifest["context_names"],
        manifest["step"],
        ALGORITHMS[version],
        manifest.get("trained_at", 0),
        peers,
    )
    return SeriesBundle(model, manifest["notes"], pasts, roster)
