"""Model versions: the ledger names each one's digest, the workspace keeps a copy, MLflow has the original."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, NotRequired, TypedDict, cast

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.contexts import BLANK
from cppcoad.series.bundle import SeriesBundle, load_series
from cppcoad.series.model import SeriesModel
from tasks.base.files import write_atomically
from tasks.base.inputs import Inputs
from tasks.base.user_code import expose_user_modules, trusted_types
from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import MODEL
from tasks.ledger.records.models import Cleaning, ModelRecord

if TYPE_CHECKING:
    from cppcoad.model.bundle import Bundle
    from cppcoad.model.model import Model
    from cppcoad.stream.policy import Policy
    from data_checks.missingness import MissingCounts


class HistoryNotes(TypedDict):
    """What a stored model remembers of its history."""

    missing: "MissingCounts"
    anomaly_rates: dict[str, float]
    distinct_rows: bool
    """Whether its values alone identify a row."""
    cleaning: NotRequired[Cleaning]


@dataclass(frozen=True)
class Version:
    number: int
    model: "Model | SeriesModel"
    notes: HistoryNotes
    trimmed_keys: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """The keys of the calibration rows that verdicts showed, or suggested, to be anomalies."""

    def passes_over(self, keys: np.ndarray) -> np.ndarray:
        """For each row key, whether that row may not calibrate this version, though the pool may hold it."""
        return self.table_model.learnt_from(keys) | np.isin(keys, self.trimmed_keys)

    def guarantee(self, policy: "Policy") -> str:
        return guarantee_of(policy, self.notes.get("cleaning"))

    @property
    def table_model(self) -> "Model":
        """For what only a model of a table has."""
        if isinstance(self.model, SeriesModel):
            raise InputError(
                f"Model version {self.number} follows series, which calibrate on their own past as rows come. It has "
                "no twin and no calibration pool, so there is nothing to do."
            )
        return self.model

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.of_model(self.model)

    @cached_property
    def sparse_columns(self) -> frozenset[str]:
        """Those that the history had gaps in, so that a whole batch without them may be chance."""
        counts, context = self.notes["missing"], self.inputs.context_spec.column
        names = {name for each in counts.values() for name in each["missing"]}
        return frozenset(names | {context} if context and BLANK in counts else names)


def guarantee_of(policy: "Policy", cleaning: Cleaning | None) -> str:
    """The proof needs calibration rows that were not chosen by their scores, and a cleaned pool's were."""
    return "empirical" if cleaning and policy.guarantee == "proved" else policy.guarantee


def model_record(view: View, number: int) -> ModelRecord:
    if (record := view.find(MODEL, number)) is None:
        raise InputError(f"Stream '{view.name}' has no model version {number}. `cppcoad status` lists them.")
    return record.body


def champion_number(view: View) -> int:
    if view.state.champion is None:
        cure = "cppcoad train" if view.state.challenger is None else "cppcoad promote"
        raise InputError(f"Stream '{view.name}' has no champion model yet. Run `{cure}`.")
    return view.state.champion


def keep_copy(settings: Settings, content: bytes) -> str:
    digest = sha256(content).hexdigest()
    write_atomically(_copy_path(settings, digest), content)
    return digest


def open_version(settings: Settings, record: ModelRecord) -> Version:
    """From the workspace's copy."""
    expose_user_modules(settings)
    bundle = _open(_copy_path(settings, record["digest"]), trusted_types(settings))
    arrays = {} if isinstance(bundle, SeriesBundle) else bundle.arrays
    return Version(record["version"], bundle.model, cast(HistoryNotes, bundle.notes), **arrays)


def local_copy(settings: Settings, record: ModelRecord) -> bytes | None:
    """None if the workspace lacks the file that this model record names, or has a damaged one."""
    path = _copy_path(settings, record["digest"])
    content = path.read_bytes() if path.exists() else b""
    return content if sha256(content).hexdigest() == record["digest"] else None


def _copy_path(settings: Settings, digest: str) -> Path:
    return settings.home / "models" / f"{digest}.cppcoad"


@lru_cache(maxsize=2)
def _open(path: Path, trusted: tuple[str, ...]) -> "Bundle | SeriesBundle":
    from cppcoad.model.bundle import load_bundle

    content = path.read_bytes()
    return load_series(content) or load_bundle(content, trusted)
