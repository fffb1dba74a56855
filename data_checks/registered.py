"""Scoring users' rows with a registered model.

Every model in a registry imports `score_registered` from here, so its name and place are part of the stored
format. It is not in `tasks`, since a user's own `tasks.py` may hide that package. A model carries only
`cppcoad` and `data_checks`, so nothing that this file imports may need our other packages.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from cppcoad.model.bundle import load_bundle
from cppcoad.model.model import Model
from cppcoad.presets import MOST_ENTITIES
from cppcoad.series.bundle import load_series
from cppcoad.series.engine import judge
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Pasts
from data_checks.reading import Layout, ReadOptions, Table, table_from_frame

_IMPORT_STATE = threading.RLock()


def score_registered(bundle: Path, config: Mapping[str, Any]) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """`config` may lack any key, as that of an older model does."""
    content = bundle.read_bytes()
    options = ReadOptions(missing_values=tuple(config.get("missing_values", ())), units=config.get("units", {}))
    if stored := load_series(content):
        return partial(_score_series, replace(stored.model, peers=None), options)
    user_modules = _UserModules(config.get("code", ""), config.get("user_modules", ()))
    with user_modules.active():
        model = load_bundle(content, config.get("trusted_types", ())).model

    def score(rows: pd.DataFrame) -> pd.DataFrame:
        frame = _read(model, rows, options).frame
        with user_modules.active():
            scored = model.score(frame, config.get("per_context", True))
        return pd.DataFrame({"context": scored.contexts.row_names(), "score": scored.scores}, index=rows.index)

    return score


def _score_series(model: SeriesModel, options: ReadOptions, rows: pd.DataFrame) -> pd.DataFrame:
    """The entities' pasts are in the ledger, so here each row is judged by the earlier rows of the same request."""
    table = _read(model, rows, options, time=model.spec.time, entity=model.spec.entity, metric=model.spec.metric)
    prepared = model.prepare(table.frame, table.microseconds)
    scores = judge(model, Pasts(model, MOST_ENTITIES), prepared).decisions(1).score
    return pd.DataFrame({"context": prepared.contexts.row_names(), "score": scores}, index=rows.index)


def _read(model: Model | SeriesModel, rows: pd.DataFrame, options: ReadOptions, **roles: Any) -> Table:
    context = model.context_spec
    layout = Layout(model.features.kinds, context=context.column, context_is_number=bool(context.bins), **roles)
    # The reader passes over blank rows, which here must keep their place.
    return table_from_frame(rows.assign(**{"cppcoad row": range(len(rows))}), layout, options)


class _UserModules:
    """One model's copy of the user's modules.

    Python keeps one module for each name, so a second model would otherwise score with the first one's code.
    """

    def __init__(self, folder: str, names: Iterable[str]) -> None:
        self._folder, self._names = folder, frozenset(names)
        self._imported: dict[str, ModuleType] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        if not self._names:
            yield
            return
        with _IMPORT_STATE:
            others = self._swap(self._imported)
            sys.path.insert(0, self._folder)
            try:
                yield
            finally:
                sys.path.remove(self._folder)
                self._imported = self._swap(others)

    def _swap(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        present = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in self._names}
        sys.modules.update(modules)
        return present
